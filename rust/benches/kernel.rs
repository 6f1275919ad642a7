//! The update and validation kernels beside their limit: the same loads and stores, no arithmetic.
//!
//! They take turns in slices of a few milliseconds, and each is given its best slice. So a busy
//! host, which can only slow a slice, favours neither.

use std::hint::black_box;
use std::time::Instant;

use gmpl_core::base::random::{self, Purpose};
use gmpl_core::kernel::{Gradient, Kernel, LEAD, NOTHING_UPCOMING, Pairs, Step, prefetch, row_width};
use gmpl_core::sys::Striped;
use gmpl_core::view::CHUNK;
use rand::RngExt;

const STEP: Step =
    Step { learning_rate: 0.01, regularization: 0.05, gradient: Gradient::Squared, non_negative: false };
const TURNS: usize = 100;
/// The floats in a cache line.
const LINE: usize = 16;
/// How many entries ahead `swap_rows` fetches.
const AHEAD: usize = 8;

struct Size {
    name: &'static str,
    /// Of each of the two tables.
    bytes: usize,
    /// Slices go round these, so that out of the cache none finds the rows of the one before.
    entries: usize,
    slice_entries: usize,
}

const SIZES: [Size; 2] = [
    Size { name: "256 KiB each", bytes: 256 << 10, entries: 1 << 14, slice_entries: 1 << 17 },
    Size { name: "128 MiB each", bytes: 128 << 20, entries: 1 << 22, slice_entries: 1 << 15 },
];

#[derive(Clone, Copy)]
enum Work {
    Update,
    Touch,
    Swap,
    Validate,
}

const WORKS: [Work; 4] = [Work::Update, Work::Touch, Work::Swap, Work::Validate];

/// `Kernel::touch` fetches later rows in bursts, and the update of wide rows line by line, which
/// can be the faster. This fetches line by line too, and the limit is the better of the two.
#[inline(always)]
fn swap_rows(users: &mut [f32], items: &mut [f32], width: usize, pairs: Pairs) {
    let starts = |entry: usize| (pairs.users[entry] as usize * width, pairs.items[entry] as usize * width);
    for entry in 0..pairs.users.len() {
        let (now, later) = (starts(entry), starts((entry + AHEAD).min(pairs.users.len() - 1)));
        let later = [users.as_ptr().wrapping_add(later.0), items.as_ptr().wrapping_add(later.1)];
        let fetch = |line: usize| {
            for row in later {
                prefetch(row.wrapping_add(line * LINE).cast());
            }
        };
        let (user_lines, user_rest) = users[now.0..now.0 + width].as_chunks_mut::<LINE>();
        let (item_lines, item_rest) = items[now.1..now.1 + width].as_chunks_mut::<LINE>();
        for (line, (user, item)) in user_lines.iter_mut().zip(item_lines).enumerate() {
            fetch(line);
            (*user, *item) = (*item, *user);
        }
        if !user_rest.is_empty() {
            fetch(width / LINE);
            user_rest.swap_with_slice(item_rest);
        }
    }
}

/// Millions of entries a second in the best slice of each of `WORKS`.
fn best_speeds(
    kernel: Kernel,
    users: &mut [f32],
    items: &mut [f32],
    width: usize,
    chunks: &[(Pairs, &[f32])],
    slice_entries: usize,
) -> [f64; 4] {
    let mut chunks = chunks.iter().cycle();
    let mut out = [0.0_f32; CHUNK];
    let mut best = [0.0_f64; 4];
    for _ in 0..TURNS {
        for (work, best) in WORKS.into_iter().zip(&mut best) {
            let began = Instant::now();
            for &(pairs, values) in chunks.by_ref().take(slice_entries / CHUNK) {
                let tables = (&mut *users, &mut *items);
                match work {
                    Work::Update => {
                        let squares = kernel.update(tables, width, pairs, values, STEP, NOTHING_UPCOMING);
                        assert!(squares.unwrap().is_finite(), "the update diverged");
                    }
                    Work::Touch => kernel.touch(tables, width, pairs).unwrap(),
                    Work::Swap => kernel.vectorised(
                        #[inline(always)]
                        || swap_rows(tables.0, tables.1, width, pairs),
                    ),
                    Work::Validate => {
                        let out = black_box(&mut out[..]);
                        kernel.predict((&*tables.0, &*tables.1), width, pairs, out).unwrap();
                    }
                }
            }
            *best = f64::max(*best, slice_entries as f64 / began.elapsed().as_secs_f64() / 1e6);
        }
    }
    best
}

fn print_rows(size: &Size, rank: usize) {
    let mut generator = random::stream(0, Purpose::Start, 0);
    let width = row_width(rank);
    let count = size.bytes / 4 / width;
    let tables = Striped::new([count * width; 2].into_iter(), false, None).expect("memory for the tables");
    let (mut users, mut items) = (tables.write(0), tables.write(1));
    for row in users.chunks_mut(width).chain(items.chunks_mut(width)) {
        row[..LEAD + rank].fill_with(|| generator.random_range(-0.1..0.1));
    }
    let rows: [Vec<u32>; 2] =
        [(); 2].map(|()| (0..size.entries).map(|_| generator.random_range(0..count as u32)).collect());
    let values: Vec<f32> = (0..size.entries).map(|_| generator.random_range(-1.0..1.0)).collect();
    let pairs = rows[0].chunks(CHUNK).zip(rows[1].chunks(CHUNK)).map(|(users, items)| Pairs { users, items });
    let chunks: Vec<(Pairs, &[f32])> = pairs.zip(values.chunks(CHUNK)).collect();

    for kernel in Kernel::available() {
        let [update, touch, swap, validate] =
            best_speeds(kernel, &mut users, &mut items, width, &chunks, size.slice_entries);
        let limit = touch.max(swap);
        println!(
            "| {} | {rank} | {} | {update:.1} | {limit:.1} | {:.0}% | {validate:.1} |",
            size.name,
            kernel.name(),
            100.0 * update / limit,
        );
    }
}

fn main() {
    println!("\nMillions of entries a second on one thread, in the best of {TURNS} slices.\n");
    println!("| Tables | Rank | Kernel | Update | Its limit | Share | Validation |");
    println!("|---|--:|---|--:|--:|--:|--:|");
    for size in &SIZES {
        for rank in [20, 64, 128] {
            print_rows(size, rank);
        }
    }
}
