//! Going through entries in order, with rows fetched ahead.
//!
//! One SGD step is a long chain of dependent instructions, so four entries that share no row are
//! taken together. That gives the same bits as taking them in turn.

use std::array::from_fn;
use std::mem::MaybeUninit;

use super::Pairs;

/// Entries whose addresses are worked out in one go.
const BATCH: usize = 256;
/// Rows are fetched about this many floats ahead on each side, in a bounded number of entries.
const FLOATS_AHEAD: usize = 672;
const LEAST_AHEAD: usize = 8;
const MOST_AHEAD: usize = 28;

/// Work on two rows at a time.
pub trait RowWork {
    /// Whether it changes the rows, so that entries which share one must take turns.
    const WRITES: bool;

    /// # Safety
    /// Needs the instruction set, and two rows of the width that the work was made for.
    unsafe fn one(&mut self, entry: usize, rows: RowPair);
    /// Fetches the `later` rows, where it would otherwise wait for its arithmetic.
    ///
    /// # Safety
    /// As for [`Self::one`], for each of four entries; they share no row if the work writes.
    unsafe fn four(&mut self, entry: usize, rows: [RowPair; 4], later: Later);
}

/// A user's row and an item's.
pub type RowPair = (*mut f32, *mut f32);

/// The rows of four later entries, to be brought into the cache.
#[derive(Clone, Copy)]
pub struct Later([*const [*mut f32; 4]; 2]);

impl Later {
    #[inline(always)]
    pub fn rows(self, turn: usize) -> RowPair {
        // SAFETY: only `walk` makes a `Later`, of addresses that it has written.
        unsafe { ((*self.0[0])[turn], (*self.0[1])[turn]) }
    }

    #[inline(always)]
    pub fn fetch_all(self, vectors: usize) {
        for turn in 0..4 {
            let rows = self.rows(turn);
            for at in 0..vectors {
                fetch(rows, at);
            }
        }
    }
}

/// Fetches one vector of each row.
#[inline(always)]
pub fn fetch((x, y): RowPair, at: usize) {
    prefetch(x.wrapping_add(at * 16).cast());
    prefetch(y.wrapping_add(at * 16).cast());
}

/// Asks for a cache line, wherever it is.
#[inline(always)]
pub fn prefetch(line: *const u8) {
    #[cfg(target_arch = "x86_64")]
    // SAFETY: a prefetch reads nothing and cannot fault.
    unsafe {
        std::arch::x86_64::_mm_prefetch::<{ std::arch::x86_64::_MM_HINT_T0 }>(line.cast());
    }
    #[cfg(target_arch = "aarch64")]
    // SAFETY: as above.
    unsafe {
        std::arch::asm!("prfm pldl1keep, [{}]", in(reg) line, options(nostack, readonly, preserves_flags));
    }
    let _ = line;
}

/// For each group of four, flags that are all zero if its entries share no user and no item.
#[inline(always)]
fn flag_shared_rows(users: &[u32], items: &[u32], flags: &mut [[u8; 4]; BATCH / 4]) {
    for ((users, items), flags) in users.as_chunks::<4>().0.iter().zip(items.as_chunks::<4>().0).zip(flags) {
        let repeats =
            |rows: &[u32; 4], at: usize| (rows[at] == rows[(at + 1) % 4]) | (rows[at] == rows[(at + 2) % 4]);
        *flags = from_fn(|at| u8::from(repeats(users, at) | repeats(items, at)));
    }
}

/// Takes `work` through the entries in order, fetching rows and the `upcoming` bytes ahead.
///
/// # Safety
/// As for [`super::loops::Job::run`]; the tables may be written only if they were lent for that.
#[inline(always)]
pub unsafe fn walk<W: RowWork>(
    work: &mut W,
    tables: RowPair,
    width: usize,
    pairs: Pairs,
    upcoming: [&[u8]; 3],
) {
    // Whole addresses, worked out in vector code: the loop below is short of address units.
    let mut addresses = [[MaybeUninit::<*mut f32>::uninit(); BATCH + MOST_AHEAD]; 2];
    let ahead = (FLOATS_AHEAD / width).clamp(LEAST_AHEAD, MOST_AHEAD);
    let mut flags = [[0; 4]; BATCH / 4];
    for first in (0..pairs.users.len()).step_by(BATCH) {
        let count = BATCH.min(pairs.users.len() - first);
        for (addresses, (table, rows)) in
            addresses.iter_mut().zip([(tables.0, pairs.users), (tables.1, pairs.items)])
        {
            addresses[count..count + MOST_AHEAD].fill(MaybeUninit::new(table));
            for (address, &row) in addresses.iter_mut().zip(&rows[first..]) {
                address.write(table.wrapping_add(row as usize * usize::from(width as u16)));
            }
        }
        if W::WRITES {
            flag_shared_rows(&pairs.users[first..], &pairs.items[first..], &mut flags);
        }
        let bytes = upcoming[first / BATCH % upcoming.len()];
        let (mut line, stride) = (bytes.as_ptr(), bytes.len() / (count / 4).max(1));
        let [users, items] = addresses.each_ref().map(|addresses| addresses.as_ptr().cast::<*mut f32>());
        // SAFETY: the caller's promises, and the addresses up to `MOST_AHEAD` past `count` were written.
        unsafe {
            let rows = |at: usize| (*users.add(at), *items.add(at));
            let later = |at: usize| Later([users.add(at).cast(), items.add(at).cast()]);
            if first == 0 {
                for at in (0..ahead.min(count)).step_by(4) {
                    later(at).fetch_all(width.div_ceil(16));
                }
            }
            for (group, &flags) in flags[..count / 4].iter().enumerate() {
                let at = group * 4;
                let later = later(at + ahead);
                prefetch(line);
                line = line.wrapping_add(stride);
                if W::WRITES && flags != [0; 4] {
                    later.fetch_all(width.div_ceil(16));
                    for at in at..at + 4 {
                        work.one(first + at, rows(at));
                    }
                } else {
                    work.four(first + at, [rows(at), rows(at + 1), rows(at + 2), rows(at + 3)], later);
                }
            }
            for at in count / 4 * 4..count {
                work.one(first + at, rows(at));
            }
        }
    }
}
