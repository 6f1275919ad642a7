//! The Gaussian of one row given the other side's rows: its mean, and a draw from it.
//!
//! A row here is its factors, its bias and padding. An entry gives one equation: the other row's
//! factors, a 1, and the value less the other's bias, all times the root of the other's weight
//! and of the entry's own.

use std::ops::Range;

use rand::RngExt;
use rand_distr::StandardNormal;

use super::grouped::BATCH;
use super::matrix::{factorise, substitute};
use super::{Matrix, Neighbours};
use crate::base::Scale;
use crate::base::random::Generator;
use crate::kernel::Kernel;
use crate::kernel::lanes::{Lanes, SYSTEMS, add_product, add_scaled, dot, solve_gaussians, triangle};

/// Sums in single precision hide squared errors below this share of the squared values.
const ROUNDING: f64 = 1e-6;

/// The floats in such a row.
pub const fn drawn_width(rank: usize) -> usize {
    (rank + 2).next_multiple_of(8)
}

/// What the rows of one side have in common.
pub struct Shared {
    rank: usize,
    scale: Scale,
    /// Of the prior: the inverse of its covariance, and in padded rows that covariance and its root.
    precision: Matrix,
    covariance: Vec<f32>,
    root: Vec<f32>,
}

impl Shared {
    pub fn new(covariance: &Matrix, scale: Scale) -> Self {
        let rank = covariance.rows - 1;
        Self {
            rank,
            scale,
            precision: covariance.inverse(),
            covariance: covariance.padded(drawn_width(rank)),
            root: covariance.cholesky().transposed().padded(drawn_width(rank)),
        }
    }

    fn width(&self) -> usize {
        drawn_width(self.rank)
    }

    #[inline(always)]
    fn write_equations(
        &self,
        width: usize,
        neighbours: Neighbours,
        entries: Range<usize>,
        roots: &[f32],
        equations: &mut [f32],
    ) {
        let (rank, offset, inverse) = (self.rank, self.scale.offset, self.scale.unit.recip());
        assert!(rank < width - 1);
        for (at, equation) in entries.zip(equations.chunks_exact_mut(width)) {
            let ((other, value), row) = neighbours.get(at, width);
            let root = roots[other as usize];
            let root = neighbours.weight(at).map_or(root, |weight| root * weight.sqrt());
            for (scaled, row) in equation.as_chunks_mut::<8>().0.iter_mut().zip(row.as_chunks::<8>().0) {
                let row = *row;
                for lane in 0..8 {
                    scaled[lane] = row[lane] * root;
                }
            }
            (equation[rank], equation[rank + 1]) = (root, ((value - offset) * inverse - row[rank]) * root);
        }
    }
}

/// Rows that are being solved: `means` holds their prior means at first, and `draws` the last draws.
pub struct Batch<'a> {
    pub means: &'a mut [f32],
    pub draws: &'a mut [f32],
    pub generator: &'a mut Generator,
}

/// Takes rows one by one: [`Self::begin`], [`Self::add`], [`Self::close`] and [`Self::solve`]. Then
/// [`Self::finish`].
#[derive(Default)]
pub struct Conditional {
    /// The equations that are not yet in `sums`, and how many there have been in all.
    equations: Vec<f32>,
    count: usize,
    sums: Vec<f64>,
    /// The places of the rows whose systems wait in the lanes.
    waiting: Vec<usize>,
    precisions: Vec<Lanes>,
    lanes: [Vec<Lanes>; 2],
    /// For a row with few entries.
    normals: Vec<f32>,
    gains: Vec<f32>,
    system: Vec<f64>,
}

impl Conditional {
    #[inline(always)]
    pub fn begin(&mut self, shared: &Shared) {
        self.equations.resize(BATCH * shared.width(), 0.0);
        self.count = 0;
    }

    /// `roots` are those of the other side's weights.
    #[inline(always)]
    pub fn add(&mut self, shared: &Shared, neighbours: Neighbours, roots: &[f32]) {
        let mut done = 0;
        while done < neighbours.count {
            let filled = self.count % BATCH;
            if self.count > 0 && filled == 0 {
                self.sum_equations(BATCH, shared.width());
            }
            let entries = done..neighbours.count.min(done + BATCH - filled);
            let equations = &mut self.equations[filled * shared.width()..];
            (done, self.count) = (entries.end, self.count + entries.len());
            // The default rank's width gets unrolled loops.
            match shared.width() {
                24 => shared.write_equations(24, neighbours, entries, roots, equations),
                width => shared.write_equations(width, neighbours, entries, roots, equations),
            }
        }
    }

    fn sum_equations(&mut self, count: usize, width: usize) {
        if self.count <= BATCH {
            self.sums.clear();
            self.sums.resize(width * width, 0.0);
        }
        Kernel::chosen().add_outer_products((&self.equations[..count * width], width), &mut self.sums);
    }

    fn has_few(&self, shared: &Shared) -> bool {
        self.count <= ((shared.rank + 1) / 4).min(BATCH)
    }

    /// Ends the row's entries. Returns the sum of the last `draw`'s squared errors, each times its weight.
    #[inline(always)]
    pub fn close(&mut self, shared: &Shared, draw: &[f32]) -> f64 {
        let (size, width) = (shared.rank + 1, shared.width());
        let mut squares = 0.0;
        if self.has_few(shared) {
            for equation in self.equations.chunks_exact(width).take(self.count) {
                squares += f64::from(equation[size] - dot(equation, draw)).powi(2);
            }
            return squares;
        }
        self.sum_equations((self.count - 1) % BATCH + 1, width);
        // The sums hold all that the errors depend on.
        self.system.clear();
        self.system.extend(self.sums[size * width..][..size].iter().map(|sum| -sum));
        for (a, &own) in draw[..size].iter().enumerate() {
            let (row, own) = (&self.sums[a * width..][..=a], f64::from(own));
            self.system.iter_mut().zip(&row[..a]).for_each(|(half, sum)| *half += own * sum);
            self.system[a] += 0.5 * own * row[a];
        }
        self.system.iter().zip(draw).for_each(|(half, &own)| squares += 2.0 * half * f64::from(own));
        let of_targets = self.sums[size * width + size];
        (of_targets + squares).max(ROUNDING * of_targets)
    }

    /// Solves the row at this `place` of the batch, now or later. `noise` is its noise's precision.
    #[inline(always)]
    pub fn solve(&mut self, shared: &Shared, place: usize, noise: f64, batch: &mut Batch) {
        let (size, width) = (shared.rank + 1, shared.width());
        if self.has_few(shared) {
            return self.solve_few(shared, place, noise, batch);
        }
        self.precisions.resize(triangle(size), [0.0; SYSTEMS]);
        self.lanes.iter_mut().for_each(|lanes| lanes.resize(size, [0.0; SYSTEMS]));
        let (lane, prior_mean) = (self.waiting.len(), &batch.means[place * width..][..size]);
        for (a, &mean) in prior_mean.iter().enumerate() {
            let terms = self.sums[a * width..][..=a].iter().zip(shared.precision.row(a));
            for (cell, (sum, prior)) in self.precisions[triangle(a)..].iter_mut().zip(terms) {
                cell[lane % SYSTEMS] = prior + noise * sum;
            }
            self.lanes[0][a][lane] = noise * self.sums[size * width + a];
            // Until the systems are solved, this holds the prior means.
            self.lanes[1][a][lane] = mean.into();
        }
        self.waiting.push(place);
        if self.waiting.len() == SYSTEMS {
            self.finish(shared, batch);
        }
    }

    /// Solves the rows that wait.
    #[inline(always)]
    pub fn finish(&mut self, shared: &Shared, batch: &mut Batch) {
        if self.waiting.is_empty() {
            return;
        }
        let ([means, draws], width) = (&mut self.lanes, shared.width());
        for (a, mean) in means.iter_mut().enumerate() {
            for (precision, prior_mean) in shared.precision.row(a).iter().zip(&*draws) {
                *mean = std::array::from_fn(|lane| mean[lane] + precision * prior_mean[lane]);
            }
        }
        for lane in 0..self.waiting.len() {
            draws.iter_mut().for_each(|draw| draw[lane] = batch.generator.sample(StandardNormal));
        }
        solve_gaussians(&mut self.precisions, means, draws);
        for (lane, place) in self.waiting.drain(..).enumerate() {
            for (rows, solved) in [(&mut *batch.means, &*means), (&mut *batch.draws, &*draws)] {
                rows[place * width..].iter_mut().zip(solved).for_each(|(float, it)| *float = it[lane] as f32);
            }
        }
    }

    /// With a system as small as the entries are few. A draw from the prior, moved as the prior's
    /// mean would be by values with fresh noise, is a draw from the conditional Gaussian.
    #[inline(always)]
    fn solve_few(&mut self, shared: &Shared, place: usize, noise: f64, batch: &mut Batch) {
        let (count, size, width) = (self.count, shared.rank + 1, shared.width());
        let (mean, draw) =
            (&mut batch.means[place * width..][..width], &mut batch.draws[place * width..][..width]);
        self.normals.resize(size, 0.0);
        self.normals.fill_with(|| batch.generator.sample(StandardNormal));
        draw.copy_from_slice(mean);
        add_product(draw, &self.normals, &shared.root);
        self.gains.clear();
        self.gains.resize(count * width, 0.0);
        self.system.resize(count * (count + 2), 0.0);
        let (matrix, targets) = self.system.split_at_mut(count * count);
        for (a, equation) in self.equations.chunks_exact(width).take(count).enumerate() {
            add_product(&mut self.gains[a * width..][..width], &equation[..size], &shared.covariance);
            for b in 0..=a {
                matrix[a * count + b] = dot(equation, &self.gains[b * width..][..width]).into();
            }
            matrix[a * count + a] += noise.recip();
            let fresh = batch.generator.sample::<f64, _>(StandardNormal) / noise.sqrt();
            targets[a] = f64::from(equation[size] - dot(equation, mean));
            targets[count + a] = f64::from(equation[size] - dot(equation, draw)) + fresh;
        }
        factorise(matrix, count);
        for (row, target) in [mean, draw].into_iter().zip(targets.chunks_exact_mut(count)) {
            substitute(matrix, target);
            for (&factor, gain) in target.iter().zip(self.gains.chunks_exact(width)) {
                add_scaled(row, factor as f32, gain);
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::base::random::{self, Purpose};

    const RANK: usize = 11;
    const SIZE: usize = RANK + 1;
    const WIDTH: usize = drawn_width(RANK);
    const DRAWS: usize = 4003;

    #[test]
    fn means_and_draws_agree_with_the_dense_statement() {
        let mut generator = random::stream(1, Purpose::Start, 0);
        let mut normal = || generator.sample::<f64, _>(StandardNormal);
        let mixing = Matrix::from_fn(SIZE, 2 * SIZE, |_, _| 0.1 * normal());
        let covariance = mixing.times(&mixing.transposed());
        let prior_mean = Matrix::from_fn(1, SIZE, |_, _| 0.3 * normal());
        let others = Matrix::from_fn(300, SIZE, |_, _| 0.4 * normal());
        let roots: Vec<f32> = (0..300).map(|_| (0.3 * normal()).exp() as f32).collect();
        let entries: Vec<_> = (0..300).map(|other| (other, (3.0 + 2.0 * normal()) as f32)).collect();
        let scale = Scale { offset: 3.0, unit: 2.0, ..Scale::PLAIN };
        let (shared, table, noise) = (Shared::new(&covariance, scale), others.padded(WIDTH), 1.7);

        // The first two have systems of their own size, and the last three span batches of equations.
        for count in [1, 3, 4, 128, 129, 300] {
            let root = |entry: usize| f64::from(roots[entry]) * f64::sqrt(noise);
            let g =
                Matrix::from_fn(count, SIZE, |at, a| root(at) * if a < RANK { others[(at, a)] } else { 1.0 });
            let value = |at: usize| (f64::from(entries[at].1) - 3.0) / 2.0 - others[(at, RANK)];
            let targets = Matrix::from_fn(1, count, |_, at| root(at) * value(at));
            let spread = covariance.inverse().plus(1.0, &g.transposed().times(&g)).inverse();
            let expected =
                prior_mean.times(&covariance.inverse()).plus(1.0, &targets.times(&g)).times(&spread);

            let last = prior_mean.padded(WIDTH);
            let errors = targets.plus(-1.0, &prior_mean.times(&g.transposed()));
            let stated_squares = errors.times(&errors.transposed()).trace();
            let (mut means, mut draws) = (prior_mean.padded(WIDTH).repeat(DRAWS), vec![0.0; DRAWS * WIDTH]);
            let mut batch = Batch { means: &mut means, draws: &mut draws, generator: &mut generator };
            let mut conditional = Conditional::default();
            for place in 0..DRAWS {
                conditional.begin(&shared);
                for piece in entries[..count].chunks(100) {
                    conditional.add(&shared, Neighbours::of(piece, &table), &roots);
                }
                let squares = conditional.close(&shared, &last);
                assert!((squares * noise / stated_squares - 1.0).abs() < 1e-4, "{count} entries");
                conditional.solve(&shared, place, noise, &mut batch);
            }
            conditional.finish(&shared, &mut batch);

            let away = |rows: &[f32]| {
                Matrix::from_fn(DRAWS, SIZE, |at, a| f64::from(rows[at * WIDTH + a]) - expected[(0, a)])
            };
            assert!(away(&means).cells().iter().all(|away| away.abs() < 1e-4), "{count} entries");
            // Whitened by the stated covariance, the draws must have the identity as theirs.
            let white = away(&draws).times(&spread.cholesky().whitening());
            let moments = white.transposed().times(&white);
            for (a, b) in (0..SIZE).flat_map(|a| (0..=a).map(move |b| (a, b))) {
                assert!((moments[(a, b)] / DRAWS as f64 - f64::from(a == b)).abs() < 0.09, "{count} entries");
            }
        }
    }
}
