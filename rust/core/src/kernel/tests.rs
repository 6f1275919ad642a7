//! Each kernel against a plain scalar statement of what it computes.

use super::*;

const STEP: Step =
    Step { learning_rate: 0.03, regularization: 0.1, gradient: Gradient::Squared, non_negative: false };
const CLIPPED: Gradient = Gradient::Clipped { slope: 4.0, limit: 0.8 };
const LOGISTIC: Gradient = Gradient::Logistic { offset: -0.4, unit: 2.5 };
const ROWS: usize = 16;

/// Numbers in (−0.5, 0.5) from a fixed linear congruence.
fn noise(mut state: u32) -> impl FnMut() -> f32 {
    move || {
        state = state.wrapping_mul(1_664_525).wrapping_add(1_013_904_223);
        (state >> 8) as f32 / (1 << 24) as f32 - 0.5
    }
}

#[derive(Clone, PartialEq, Debug)]
struct Case {
    rank: usize,
    tables: [Vec<f32>; 2],
    rows: [Vec<u32>; 2],
    values: Vec<f32>,
    step: Step,
}

impl Case {
    /// Few rows and many entries, so that about half of the groups of four share a row.
    fn new(rank: usize) -> Self {
        Self::of_length(rank, 67)
    }

    fn of_length(rank: usize, entries: usize) -> Self {
        let (mut draw, width) = (noise(rank as u32), row_width(rank));
        let tables = [1, 0].map(|constant| {
            let mut table = vec![0.0; ROWS * width];
            for row in table.chunks_mut(width) {
                row[..LEAD + rank].fill_with(|| draw() * 0.3);
                row[constant] = 1.0;
            }
            table
        });
        let rows = [(); 2].map(|()| (0..entries).map(|_| ((draw() + 0.5) * ROWS as f32) as u32).collect());
        Self { rank, tables, rows, values: (0..entries).map(|_| draw() * 4.0).collect(), step: STEP }
    }

    fn under(mut self, gradient: Gradient, non_negative: bool) -> Self {
        if gradient == LOGISTIC {
            self.values.iter_mut().for_each(|value| *value = f32::from(*value > 0.0));
        }
        Self { step: Step { gradient, non_negative, ..STEP }, ..self }
    }

    fn update(mut self, kernel: Kernel) -> (Self, f32) {
        let ([users, items], pairs) =
            (&mut self.tables, Pairs { users: &self.rows[0], items: &self.rows[1] });
        let squares = kernel
            .update((users, items), row_width(self.rank), pairs, &self.values, self.step, NOTHING_UPCOMING)
            .unwrap();
        (self, squares)
    }

    fn prediction(&self, entry: usize) -> f32 {
        let [x, y] =
            [0, 1].map(|side| &self.tables[side][self.rows[side][entry] as usize * row_width(self.rank)..]);
        x[0] + y[1] + (LEAD..LEAD + self.rank).map(|k| x[k] * y[k]).sum::<f32>()
    }

    fn update_plainly(mut self) -> (Self, f32) {
        let Step { learning_rate: eta, regularization: lambda, gradient, non_negative } = self.step;
        let floor = if non_negative { 0.0 } else { f32::MIN };
        let (width, mut squares) = (row_width(self.rank), 0.0);
        for entry in 0..self.values.len() {
            let (value, score) = (self.values[entry], self.prediction(entry));
            let (loss, e) = match gradient {
                Gradient::Squared => ((value - score).powi(2), value - score),
                Gradient::Clipped { slope, limit } => {
                    ((value - score).abs(), (slope * (value - score)).clamp(-limit, limit))
                }
                Gradient::Logistic { offset, unit } => {
                    let of_one = 1.0 / (1.0 + (-offset - unit * score).exp());
                    (-(if value == 1.0 { of_one } else { 1.0 - of_one }).ln(), unit * (value - of_one))
                }
            };
            let [users, items] = &mut self.tables;
            let x = &mut users[self.rows[0][entry] as usize * width..];
            let y = &mut items[self.rows[1][entry] as usize * width..];
            x[0] += eta * (e - lambda * x[0]);
            y[1] += eta * (e - lambda * y[1]);
            for k in LEAD..LEAD + self.rank {
                (x[k], y[k]) =
                    (x[k] + eta * (e * y[k] - lambda * x[k]), y[k] + eta * (e * x[k] - lambda * y[k]));
                (x[k], y[k]) = (x[k].max(floor), y[k].max(floor));
            }
            squares += loss;
        }
        (self, squares)
    }
}

#[test]
fn every_kernel_agrees_with_the_scalar_update_at_every_rank() {
    // The lengths lie around the ends of a group of four and of a batch.
    let lengths = [1, 3, 4, 255, 256, 257, 290, 1024]
        .into_iter()
        .flat_map(|entries| [(5, entries), (20, entries), (64, entries)]);
    for (rank, entries) in (1..=MAX_RANK).map(|rank| (rank, 67)).chain(lengths) {
        let (expected, expected_squares) = Case::of_length(rank, entries).update_plainly();
        for kernel in Kernel::available() {
            let (found, squares) = Case::of_length(rank, entries).update(kernel);
            assert!((squares / expected_squares - 1.0).abs() < 1e-4, "{kernel:?} at rank {rank}");
            for (found, expected) in found.tables.iter().flatten().zip(expected.tables.iter().flatten()) {
                let tolerance = if [0.0, 1.0].contains(expected) { 0.0 } else { 2e-5 };
                assert!(
                    (found - expected).abs() <= tolerance,
                    "{kernel:?} at rank {rank}: {found} for {expected}"
                );
            }
        }
    }
}

#[test]
fn every_kernel_agrees_with_the_scalar_update_under_every_loss_and_floor() {
    for gradient in [Gradient::Squared, CLIPPED, LOGISTIC] {
        for (rank, non_negative) in
            [1, 6, 14, 20, 30, 64, 100, 128].into_iter().flat_map(|it| [(it, false), (it, true)])
        {
            let case = Case::of_length(rank, 290).under(gradient, non_negative);
            let (expected, expected_loss) = case.clone().update_plainly();
            for kernel in Kernel::available() {
                let (found, loss) = case.clone().update(kernel);
                let mut floats = found.tables.iter().flatten().zip(expected.tables.iter().flatten());
                assert!(
                    floats.all(|(a, b)| (a - b).abs() < 1e-4),
                    "{kernel:?}, {:?}, rank {rank}",
                    case.step
                );
                assert!(
                    (loss / expected_loss - 1.0).abs() < 2e-4,
                    "{kernel:?}, {:?}, rank {rank}",
                    case.step
                );
            }
        }
    }
}

#[test]
fn a_weighted_step_is_a_plain_one_at_a_multiple_of_the_rate() {
    let weights: Vec<f32> = [0.1, 2.5, 1.0, 0.6, 0.003].into_iter().cycle().take(290).collect();
    for gradient in [Gradient::Squared, CLIPPED, LOGISTIC] {
        for (rank, non_negative) in [(1, false), (14, true), (20, false), (64, true)] {
            let case = Case::of_length(rank, weights.len()).under(gradient, non_negative);
            let (mut expected, mut expected_loss) = (case.tables.clone(), 0.0);
            for (entry, weight) in weights.iter().enumerate() {
                let (stepped, loss) = Case {
                    rank,
                    tables: expected,
                    rows: case.rows.each_ref().map(|rows| vec![rows[entry]]),
                    values: vec![case.values[entry]],
                    step: Step { learning_rate: case.step.learning_rate * weight, ..case.step },
                }
                .update_plainly();
                (expected, expected_loss) = (stepped.tables, expected_loss + weight * loss);
            }
            let pairs = Pairs { users: &case.rows[0], items: &case.rows[1] };
            let mut fused = Vec::new();
            for kernel in Kernel::available() {
                let [mut users, mut items] = case.tables.clone();
                let (tables, columns) = ((&mut users[..], &mut items[..]), [&case.values[..], &weights]);
                let loss =
                    kernel.update_weighted(tables, row_width(rank), pairs, columns, case.step).unwrap();
                let mut floats = users.iter().chain(&items).zip(expected.iter().flatten());
                assert!(floats.all(|(a, b)| (a - b).abs() < 1e-4), "{kernel:?}, {gradient:?}, rank {rank}");
                assert!((loss / expected_loss - 1.0).abs() < 2e-4, "{kernel:?}, {gradient:?}, rank {rank}");
                fused.extend((kernel.name() != "portable").then_some((users, items, loss)));
            }
            assert!(fused.windows(2).all(|two| two[0] == two[1]));
        }
    }
}

/// With the item's row zero, and η = 1, the item's new bias is the pull itself.
#[test]
fn the_exponential_gives_the_same_bits_on_every_kernel() {
    let gradient = Gradient::Logistic { offset: 0.0, unit: 1.0 };
    let step = Step { learning_rate: 1.0, regularization: 0.0, gradient, non_negative: false };
    for logit in (-4000..=4000).map(|step| step as f32 / 97.0).chain([-1e30, 1e30]) {
        let pull = |kernel: Kernel| {
            let (mut user, mut item) = ([0.0; 8], [0.0; 8]);
            (user[0], user[1], item[0]) = (logit, 1.0, 1.0);
            let pairs = Pairs { users: &[0], items: &[0] };
            let loss =
                kernel.update((&mut user, &mut item), 8, pairs, &[0.0], step, NOTHING_UPCOMING).unwrap();
            (item[1], loss)
        };
        let pulls: Vec<_> = Kernel::available().into_iter().map(pull).collect();
        assert!(pulls.iter().all(|pull| *pull == pulls[0]), "{logit}: {pulls:?}");
        assert!((f64::from(-pulls[0].0) - 1.0 / (1.0 + f64::from(-logit).exp())).abs() < 2e-6, "{logit}");
    }
}

#[test]
fn every_kernel_agrees_with_the_scalar_prediction() {
    for (rank, kernel) in
        (1..=MAX_RANK).flat_map(|rank| Kernel::available().into_iter().map(move |k| (rank, k)))
    {
        let (case, mut out) = (Case::new(rank), [0.0; 67]);
        let pairs = Pairs { users: &case.rows[0], items: &case.rows[1] };
        kernel.predict((&case.tables[0], &case.tables[1]), row_width(rank), pairs, &mut out).unwrap();
        assert!(out.iter().enumerate().all(|(entry, found)| (found - case.prediction(entry)).abs() < 1e-5));
    }
}

/// The sum was recorded from AVX-512; AVX2 and NEON must give the same bits.
#[test]
fn the_vector_kernels_agree_to_the_bit() {
    for kernel in Kernel::available().into_iter().filter(|kernel| kernel.0 != Isa::Portable) {
        let tables = [1, 10, 20, 30, 64, 128, 200]
            .into_iter()
            .flat_map(|rank| Case::new(rank).update(kernel).0.tables);
        let sum =
            tables.flatten().fold(0_u32, |sum, value| sum.wrapping_mul(31).wrapping_add(value.to_bits()));
        assert_eq!(sum, 3_177_328_485, "{kernel:?}");
    }
}

#[test]
fn a_row_outside_the_table_is_refused() {
    for kernel in Kernel::available() {
        let tables = (&mut [0.0; 16][..], &mut [0.0; 16][..]);
        assert_eq!(
            kernel.update(tables, 8, Pairs { users: &[0], items: &[2] }, &[1.0], STEP, NOTHING_UPCOMING),
            Err(OutOfRange)
        );
    }
}

#[cfg(any(target_arch = "x86_64", target_arch = "aarch64"))]
#[test]
fn factors_decay_to_zero_and_the_callers_mode_is_kept() {
    for kernel in Kernel::available() {
        let (mut users, mut items) = ([f32::MIN_POSITIVE; 8], [0.0; 8]);
        kernel
            .update(
                (&mut users, &mut items),
                8,
                Pairs { users: &[0], items: &[0] },
                &[0.0],
                STEP,
                NOTHING_UPCOMING,
            )
            .unwrap();
        assert_eq!(users[LEAD].to_bits(), 0);
        assert!((std::hint::black_box(f32::MIN_POSITIVE) / 2.0).is_subnormal());
    }
}

#[test]
fn selecting_keeps_the_marked_words_in_order() {
    let mask = [0, u64::MAX, 0x8000_0000_0000_0001, 0x1234_5678_9abc_def0];
    for length in [0, 65, 200, 256] {
        let narrow: Vec<u16> = (0..length).map(|at| u16::MAX - at).collect();
        let wide: Vec<u32> = narrow.iter().map(|&word| word.into()).collect();
        let marked = (0..wide.len()).filter(|at| mask[at / 64] >> (at % 64) & 1 == 1);
        let expected: Vec<u32> = marked.map(|at| wide[at]).collect();
        for kernel in Kernel::available() {
            let mut out = [vec![0; wide.len()], vec![0; wide.len()]];
            let kept = [kernel.select(&narrow, &mask, &mut out[0]), kernel.select(&wide, &mask, &mut out[1])];
            assert_eq!([&out[0][..kept[0]], &out[1][..kept[1]]], [&expected; 2]);
        }
    }
}
