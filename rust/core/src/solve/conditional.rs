//! The Gaussian of one row given the other side's rows: its mean, and a draw from it.
//!
//! A row here is its factors, its bias and padding. An entry gives one equation: the other row's
//! factors, a 1, and the value less the other's bias, all times the root of the other's weight
//! and of the entry's own. Rows wait in groups of about as many entries, which are solved abreast.

use std::ops::Range;

use super::normals::Normals;
use super::outer_sums::ROWS_IN_SINGLE;
use super::{Matrix, Neighbours, OuterSums};
use crate::base::Scale;
use crate::kernel::Kernel;
use crate::kernel::abreast::{Evidence, LANES, Lanes, Posteriors, RowPrior, row_start};

/// An id's noise level is drawn towards the common one with the weight of so many entries.
const NOISE_ENTRIES: f32 = 10.0;
/// The most entries of each group whose rows get a system as small as their entries are few.
const FEW: [usize; 10] = [1, 2, 4, 7, 12, 16, 24, 32, 40, 48];

/// The floats in such a row.
pub const fn drawn_width(rank: usize) -> usize {
    (rank + 2).next_multiple_of(8)
}

/// What the rows of one side have in common.
pub struct Shared {
    rank: usize,
    scale: Scale,
    prior: RowPrior,
    /// The floats in a row of features.
    feature_width: usize,
    noise_precision: f32,
}

impl Shared {
    /// The prior is a Gaussian around a regression, whose `coefficients` have a row for each feature.
    pub fn new(coefficients: &Matrix, covariance: &Matrix, noise_precision: f64, scale: Scale) -> Self {
        let (size, root) = (covariance.rows, covariance.cholesky());
        let (width, whitening) = (drawn_width(size - 1), root.whitening());
        let prior = RowPrior {
            size,
            coefficients: coefficients.padded(width),
            precision: whitening.times(&whitening.transposed()).padded(width),
            root: root.padded(width),
            root_transposed: root.transposed().padded(width),
        };
        let feature_width = coefficients.rows.next_multiple_of(8);
        Self { rank: size - 1, scale, prior, feature_width, noise_precision: noise_precision as f32 }
    }

    fn width(&self) -> usize {
        drawn_width(self.rank)
    }

    /// Those of [`FEW`] at which the small system is the quicker.
    fn few(&self) -> &'static [usize] {
        &FEW[..FEW.partition_point(|&most| 5 * most <= 3 * self.prior.size)]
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
        let rows = neighbours.with_rows(entries.clone(), width);
        for (((other, value), row), equation) in rows.zip(equations.chunks_exact_mut(width)) {
            let root = roots[other as usize];
            for (scaled, row) in equation.as_chunks_mut::<8>().0.iter_mut().zip(row.as_chunks::<8>().0) {
                let row = *row;
                for lane in 0..8 {
                    scaled[lane] = row[lane] * root;
                }
            }
            (equation[rank], equation[rank + 1]) = (root, ((value - offset) * inverse - row[rank]) * root);
        }
        for (weight, equation) in neighbours.weights(entries).iter().zip(equations.chunks_exact_mut(width)) {
            let root = weight.sqrt();
            equation.iter_mut().for_each(|float| *float *= root);
        }
    }
}

/// Rows that are being solved.
pub struct Batch<'a> {
    pub features: &'a [f32],
    /// At first, what their prior means have besides the regression.
    pub means: &'a mut [f32],
    /// At first, the last draws.
    pub draws: &'a mut [f32],
    /// Gets the root of each row's weight, which is low for a noisy row.
    pub roots: &'a mut [f32],
    /// Gains the last draws' squared errors, each times its weights.
    pub errors: &'a mut f64,
    pub normals: &'a mut Normals,
}

/// Rows that wait to be solved together.
struct Group {
    /// The equations that each row may have. None if it has only their sums.
    most: Option<usize>,
    /// Each row's place in the batch, and its number of entries.
    places: Vec<usize>,
    counts: [usize; LANES],
    /// So many floats for each row.
    stride: usize,
    floats: Vec<f32>,
}

impl Group {
    fn new(most: Option<usize>, width: usize) -> Self {
        let stride = most.map_or(row_start(width), |most| most * width);
        Self { most, places: Vec::new(), counts: [0; LANES], stride, floats: Vec::new() }
    }

    /// Those of the row that is to come.
    #[inline(always)]
    fn next_floats(&mut self) -> &mut [f32] {
        let floats = self.places.len() * self.stride..(self.places.len() + 1) * self.stride;
        if self.floats.len() < floats.end {
            self.floats.resize(floats.end, 0.0);
        }
        &mut self.floats[floats]
    }

    fn solve(&mut self, shared: &Shared, batch: &mut Batch, lanes: &mut Posteriors) {
        let (kernel, rows) = (Kernel::chosen(), self.places.len());
        let (size, width) = (shared.prior.size, shared.width());
        let starts = |stride: usize| -> [usize; LANES] {
            std::array::from_fn(|lane| self.places.get(lane).map_or(0, |place| place * stride))
        };
        let (of_rows, of_features) = (&starts(width)[..rows], &starts(shared.feature_width)[..rows]);
        let load = |floats: &[f32], starts: &[usize], lanes: &mut Vec<Lanes>, length: usize| {
            lanes.resize(length, Lanes::default());
            kernel.rows_to_lanes(floats, starts, lanes);
        };
        load(batch.features, of_features, &mut lanes.features, shared.feature_width);
        load(batch.means, of_rows, &mut lanes.means, width);
        load(batch.draws, of_rows, &mut lanes.draws, width);

        let (evidence, length, normals) = if self.most.is_some() {
            let most = self.counts[..rows].iter().copied().max().unwrap_or(0);
            for (floats, &count) in self.floats.chunks_exact_mut(self.stride).zip(&self.counts[..rows]) {
                floats[count * width..most * width].fill(0.0);
            }
            (Evidence::Equations(most), most * width, size + most)
        } else {
            (Evidence::Sums, row_start(size + 1), size)
        };
        lanes.evidence.resize(length.max(lanes.evidence.len()), Lanes::default());
        let of_evidence: [usize; LANES] = std::array::from_fn(|lane| lane * self.stride);
        kernel.rows_to_lanes(&self.floats, &of_evidence[..rows], &mut lanes.evidence[..length]);
        lanes.normals.resize(normals, Lanes::default());
        batch.normals.fill(Lanes::flatten_mut(&mut lanes.normals));

        kernel.draw_rows(&shared.prior, evidence, lanes, &mut |Lanes(squares)| {
            let weights: [f32; LANES] = std::array::from_fn(|lane| {
                let misfit = shared.noise_precision * squares[lane];
                // The root tempers the weights, which would harm nearly exact values.
                ((NOISE_ENTRIES + self.counts[lane] as u32 as f32) / (NOISE_ENTRIES + misfit)).sqrt()
            });
            let (roots, mut errors) = (weights.map(f32::sqrt), 0.0);
            for (lane, &place) in self.places.iter().enumerate() {
                errors += f64::from(weights[lane] * squares[lane]);
                batch.roots[place] = roots[lane];
            }
            *batch.errors += errors;
            Lanes(weights.map(|weight| shared.noise_precision * weight))
        });
        kernel.lanes_to_rows(&lanes.means, of_rows, batch.means);
        kernel.lanes_to_rows(&lanes.draws, of_rows, batch.draws);
        self.places.clear();
    }
}

/// Takes rows one by one: [`Self::begin`], [`Self::add`] and [`Self::end`]. Then [`Self::finish`].
pub struct Conditional<'a> {
    shared: &'a Shared,
    /// Those of [`Shared::few`], and then one for all other rows.
    groups: Vec<Group>,
    /// By a row's number of entries, its group. The last is for any more.
    group_by_count: Vec<usize>,
    lanes: Posteriors,
    /// Of the row that is being taken: its group, and its entries so far.
    group: usize,
    count: usize,
    /// If it has many: the latest equations, and the sums of those before.
    equations: Vec<f32>,
    earlier: OuterSums,
}

impl<'a> Conditional<'a> {
    pub fn new(shared: &'a Shared) -> Self {
        let (few, width) = (shared.few(), shared.width());
        let limits = few.iter().copied().map(Some).chain([None]);
        let counts = 0..=few.last().map_or(0, |most| most + 1);
        Self {
            shared,
            groups: limits.map(|most| Group::new(most, width)).collect(),
            group_by_count: counts.map(|count| few.partition_point(|&most| most < count)).collect(),
            lanes: Posteriors::default(),
            group: 0,
            count: 0,
            equations: vec![0.0; ROWS_IN_SINGLE * width],
            earlier: OuterSums::new(width),
        }
    }

    /// For a row that will get `count` entries, and at least one.
    #[inline(always)]
    pub fn begin(&mut self, count: usize) {
        (self.group, self.count) = (self.group_by_count[count.min(self.group_by_count.len() - 1)], 0);
    }

    /// `roots` are those of the other side's weights.
    #[inline(always)]
    pub fn add(&mut self, neighbours: Neighbours, roots: &[f32]) {
        let (shared, group, mut done) = (self.shared, &mut self.groups[self.group], 0);
        let equations = if group.most.is_some() { group.next_floats() } else { &mut self.equations };
        while done < neighbours.count {
            let filled = self.count % ROWS_IN_SINGLE;
            if self.count > 0 && filled == 0 {
                self.earlier.add(equations);
            }
            let entries = done..neighbours.count.min(done + ROWS_IN_SINGLE - filled);
            let equations = &mut equations[filled * shared.width()..];
            (done, self.count) = (entries.end, self.count + entries.len());
            // The default rank's width gets unrolled loops.
            match shared.width() {
                24 => shared.write_equations(24, neighbours, entries, roots, equations),
                width => shared.write_equations(width, neighbours, entries, roots, equations),
            }
        }
    }

    /// Solves the row, which is at this `place` of the batch, now or later.
    #[inline(always)]
    pub fn end(&mut self, place: usize, batch: &mut Batch) {
        let (group, width) = (&mut self.groups[self.group], self.shared.width());
        if group.most.is_none() {
            let latest = &self.equations[..((self.count - 1) % ROWS_IN_SINGLE + 1) * width];
            if self.count <= ROWS_IN_SINGLE {
                Kernel::chosen().sum_outer_products((latest, width), 0, group.next_floats());
            } else {
                self.earlier.add(latest);
                self.earlier.move_into(group.next_floats());
            }
        }
        group.counts[group.places.len()] = self.count;
        group.places.push(place);
        if group.places.len() == LANES {
            group.solve(self.shared, batch, &mut self.lanes);
        }
    }

    /// Solves the rows that wait.
    pub fn finish(&mut self, batch: &mut Batch) {
        for group in self.groups.iter_mut().filter(|group| !group.places.is_empty()) {
            group.solve(self.shared, batch, &mut self.lanes);
        }
    }
}

#[cfg(test)]
mod tests {
    use rand::RngExt;
    use rand_distr::StandardNormal;

    use super::*;
    use crate::base::random::{self, Purpose};

    const RANK: usize = 12;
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
        let (table, common_noise) = (others.padded(WIDTH), 1.7);
        // A quarter of the prior's mean is given, and the rest is a regression on one feature.
        let shared = Shared::new(&prior_mean, &covariance, common_noise, scale);
        let given: Vec<f32> = prior_mean.padded(WIDTH).iter().map(|float| float / 4.0).collect();
        let features = [0.75, 9.0, 9.0, 9.0, 9.0, 9.0, 9.0, 9.0].repeat(2 * DRAWS);

        // The first three have systems of their own size, and the last two span batches of equations.
        for count in [1, 3, 6, 8, 128, 129, 300] {
            let root = |entry: usize| f64::from(roots[entry]);
            let g =
                Matrix::from_fn(count, SIZE, |at, a| root(at) * if a < RANK { others[(at, a)] } else { 1.0 });
            let value = |at: usize| (f64::from(entries[at].1) - 3.0) / 2.0 - others[(at, RANK)];
            let targets = Matrix::from_fn(1, count, |_, at| root(at) * value(at));
            let errors = targets.plus(-1.0, &prior_mean.times(&g.transposed()));
            let squares = errors.times(&errors.transposed()).trace();
            let weight = ((10.0 + count as f64) / (10.0 + common_noise * squares)).sqrt();
            let noise = common_noise * weight;
            let spread = covariance.inverse().plus(noise, &g.transposed().times(&g)).inverse();
            let expected =
                prior_mean.times(&covariance.inverse()).plus(noise, &targets.times(&g)).times(&spread);

            let (mut means, mut draws) =
                (given.repeat(2 * DRAWS), prior_mean.padded(WIDTH).repeat(2 * DRAWS));
            let mut own_roots = vec![0.0; 2 * DRAWS];
            let mut batch = Batch {
                features: &features,
                means: &mut means,
                draws: &mut draws,
                roots: &mut own_roots,
                errors: &mut 0.0,
                normals: &mut Normals::new(count as u64),
            };
            let mut conditional = Conditional::new(&shared);
            let mut take = |place: usize, count: usize| {
                conditional.begin(count);
                for piece in entries[..count].chunks(100) {
                    conditional.add(Neighbours::of(piece, &table), &roots);
                }
                conditional.end(place, &mut batch);
            };
            for place in 0..DRAWS {
                take(place, count);
                // Rows of other lengths share the groups.
                take(DRAWS + place, 1 + place % 9);
            }
            conditional.finish(&mut batch);
            assert!(
                own_roots[..DRAWS].iter().all(|&root| (f64::from(root) / weight.sqrt() - 1.0).abs() < 1e-4)
            );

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
