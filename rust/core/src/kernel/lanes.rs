//! Plain loops over whole vectors, for [`super::Kernel::vectorised`]. They give the same bits everywhere.

/// Of two rows whose length is a multiple of 8.
#[inline(always)]
pub fn dot(a: &[f32], b: &[f32]) -> f32 {
    let mut sums = [0.0; 8];
    for (a, b) in a.as_chunks::<8>().0.iter().zip(b.as_chunks::<8>().0) {
        for lane in 0..8 {
            sums[lane] += a[lane] * b[lane];
        }
    }
    // Else the compiler shapes the loop after this total, two lanes at a time.
    let sums = std::hint::black_box(sums);
    ((sums[0] + sums[4]) + (sums[2] + sums[6])) + ((sums[1] + sums[5]) + (sums[3] + sums[7]))
}

/// `sum += factor × row`, for rows whose length is a multiple of 8.
#[inline(always)]
pub fn add_scaled(sum: &mut [f32], factor: f32, row: &[f32]) {
    for (sum, row) in sum.as_chunks_mut::<8>().0.iter_mut().zip(row.as_chunks::<8>().0) {
        *sum = std::array::from_fn(|lane| sum[lane] + factor * row[lane]);
    }
}

/// `sum += factors × matrix`, whose rows are as long as `sum`.
#[inline(always)]
pub fn add_product(sum: &mut [f32], factors: &[f32], matrix: &[f32]) {
    let (mut sum, matrix) = (sum.as_chunks_mut::<8>().0, matrix.as_chunks::<8>().0);
    let (vectors, mut first) = (sum.len(), 0);
    while !sum.is_empty() {
        let rows = matrix[first..].chunks(vectors);
        let done = match sum.len() {
            4 | 7.. => add_strip::<4>(sum, factors, rows),
            3.. => add_strip::<3>(sum, factors, rows),
            2 => add_strip::<2>(sum, factors, rows),
            _ => add_strip::<1>(sum, factors, rows),
        };
        (sum, first) = (&mut sum[done..], first + done);
    }
}

/// For the first `N` vectors of the sum and of each row, which then stay in registers. Returns `N`.
#[inline(always)]
fn add_strip<'a, const N: usize>(
    sum: &mut [[f32; 8]],
    factors: &[f32],
    rows: impl Iterator<Item = &'a [[f32; 8]]>,
) -> usize {
    let mut strip = [[0.0; 8]; N];
    strip.copy_from_slice(&sum[..N]);
    for (&factor, row) in factors.iter().zip(rows) {
        for (sum, row) in strip.iter_mut().zip(&row[..N]) {
            for lane in 0..8 {
                sum[lane] += factor * row[lane];
            }
        }
    }
    sum[..N].copy_from_slice(&strip);
    N
}
