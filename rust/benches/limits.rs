//! What the benchmarks share: timing, and the processor's own speed at multiplying and adding.

use std::hint::black_box;
use std::time::Instant;

use gmpl_core::kernel::Kernel;

/// The shortest of so many runs, since a busy host can only slow one.
pub fn best_seconds(runs: usize, mut work: impl FnMut()) -> f64 {
    let run = |_| {
        let began = Instant::now();
        work();
        began.elapsed().as_secs_f64()
    };
    (0..runs).map(run).fold(f64::INFINITY, f64::min)
}

/// The most multiply-adds a second that one thread makes with a kernel's instructions.
pub fn multiply_adds_per_second(kernel: Kernel) -> f64 {
    match kernel.name() {
        // SAFETY: a `Kernel` is made only for an instruction set that was detected.
        #[cfg(target_arch = "x86_64")]
        "avx512" => rate(|| unsafe { with_avx512() }),
        // SAFETY: as above.
        #[cfg(target_arch = "x86_64")]
        "avx2" => rate(|| unsafe { with_avx2() }),
        "neon" => rate(|| in_registers::<96>(f32::mul_add)),
        _ => rate(|| in_registers::<48>(|sum, factor, term| sum * factor + term)),
    }
}

fn rate(counted: impl Fn() -> usize) -> f64 {
    counted() as f64 / best_seconds(200, || _ = black_box(counted()))
}

#[cfg(target_arch = "x86_64")]
#[target_feature(enable = "avx512f")]
fn with_avx512() -> usize {
    in_registers::<192>(f32::mul_add)
}

#[cfg(target_arch = "x86_64")]
#[target_feature(enable = "avx2,fma")]
fn with_avx2() -> usize {
    in_registers::<96>(f32::mul_add)
}

/// Works on enough independent sums that none waits for its last result. Returns the operations made.
#[inline(always)]
fn in_registers<const SUMS: usize>(multiply_add: impl Fn(f32, f32, f32) -> f32) -> usize {
    const ROUNDS: usize = 100_000;
    let (mut sums, factor, term) = (black_box([1.0; SUMS]), black_box(0.5), black_box(1.0));
    for _ in 0..ROUNDS {
        for sum in &mut sums {
            *sum = multiply_add(*sum, factor, term);
        }
    }
    black_box(sums);
    ROUNDS * SUMS
}

/// `speed` and `limit` are in operations a second, and are shown in millions.
pub fn print_row(title: &str, speed: f64, limit: f64) {
    println!("| {title} | {:.1} | {:.1} | {:.0}% |", speed / 1e6, limit / 1e6, 100.0 * speed / limit);
}
