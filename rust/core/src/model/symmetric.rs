//! Symmetric models: an id's row as an item is its row as a user, with some factors negated.
//!
//! Training gives each id a user's factors `x` and an item's `y`. The mean of a pair's two directions,
//! `(x_a·y_b + y_a·x_b) / 2`, has twice the rank, and a truncated eigendecomposition cuts it back.

use super::{Header, Model, ModelWriter, Pager, UnseenRow};
use crate::base::{LearntPrior, Side};
use crate::kernel::lanes::add_product;
use crate::kernel::{Kernel, LEAD, without_denormals};
use crate::solve::{Matrix, eigen};
use crate::{Context, Result, budget};

/// Keeps the Gramian of `x` and `y` invertible where they are nearly the same.
const JITTER: f64 = 1e-6;
/// The rows whose outer products are summed at once.
const BATCH: u32 = 128;

/// The mean of both directions, at the model's rank.
struct Truncation {
    /// Makes an id's factors as a user from its `x` and `y`, end to end.
    map: Matrix,
    /// Whether each factor's eigenvalue is negative.
    negated: Vec<bool>,
    eigenvalues: Vec<f64>,
}

impl Truncation {
    /// From the Gramian of `x` and `y` end to end, and their sums. The largest factor comes first, and
    /// each sums to zero or more.
    fn new(gramian: &Matrix, sums: &[f64]) -> Self {
        let (size, rank) = (gramian.rows, gramian.rows / 2);
        let root = gramian.with_jitter(JITTER).cholesky();
        let swapped = Matrix::from_fn(size, size, |a, b| root[((a + rank) % size, b)] / 2.0);
        let product = root.transposed().times(&swapped);
        // The solver wants no negative eigenvalue, so all are raised by a bound on their size.
        let shift = product.cells().iter().map(|cell| cell * cell).sum::<f64>().sqrt();
        let raised = Matrix::from_fn(size, size, |a, b| product[(a, b)] + if a == b { shift } else { 0.0 });
        let (values, vectors) = eigen::decompose(raised.cells(), size);
        let mut kept: Vec<(f64, &[f32])> =
            values.iter().map(|value| value - shift).zip(vectors.chunks_exact(size)).collect();
        kept.sort_by(|a, b| b.0.abs().total_cmp(&a.0.abs()));
        kept.truncate(rank);
        let length = |factor: usize| kept[factor].0.abs().max(JITTER * shift).max(1e-40).sqrt();
        let map = swapped
            .times(&Matrix::from_fn(size, rank, |at, factor| f64::from(kept[factor].1[at]) / length(factor)));
        let totals = Matrix::from_fn(1, size, |_, at| sums[at]).times(&map);
        Self {
            map: Matrix::from_fn(size, rank, |at, factor| map[(at, factor)] * totals[(0, factor)].signum()),
            negated: kept.iter().map(|(value, _)| *value < 0.0).collect(),
            eigenvalues: kept.iter().map(|&(value, _)| value).collect(),
        }
    }

    /// The users' prior, from those that refining learnt of both sides.
    fn prior(&self, [users, items]: [&LearntPrior; 2], gramian: &Matrix) -> LearntPrior {
        let (rank, size) = (self.map.columns, self.map.columns + 1);
        let merged = |of_users: &[f32], of_items: &[f32]| {
            let rows = of_users.chunks_exact(size).zip(of_items.chunks_exact(size));
            let merge = |(x, y): (&[f32], &[f32])| {
                let both = Matrix::from_fn(1, 2 * rank, |_, at| {
                    if at < rank { x[1 + at] } else { y[1 + at - rank] }.into()
                });
                [(x[0] + y[0]) / 2.0].into_iter().chain(both.times(&self.map).padded(rank))
            };
            rows.flat_map(merge).collect()
        };
        // `y` is taken to be what a regression on `x` gives.
        let of_x = gramian.part(0..rank, 0..rank).with_jitter(1e-3);
        let regression = of_x.inverse().times(&gramian.part(0..rank, rank..2 * rank));
        let through_y = regression.times(&self.map.part(rank..2 * rank, 0..rank));
        let of_factors = self.map.part(0..rank, 0..rank).plus(1.0, &through_y);
        let to_model = Matrix::from_fn(size, size, |a, b| {
            if a.min(b) == 0 { f64::from(a == b) } else { of_factors[(a - 1, b - 1)] }
        });
        let stiffness = Matrix::from_fn(size, size, |a, b| users.stiffness[a * size + b].into());
        let covariance =
            to_model.transposed().times(&stiffness.with_jitter(JITTER).inverse()).times(&to_model);
        LearntPrior {
            unseen: merged(&users.unseen, &items.unseen),
            line: merged(&users.line, &items.line),
            stiffness: covariance.with_jitter(1e-4).inverse().padded(size),
        }
    }
}

fn sign(is_negated: bool) -> f32 {
    if is_negated { -1.0 } else { 1.0 }
}

/// The items' prior, given the users'.
fn mirrored_prior(prior: &LearntPrior, negated: &[bool]) -> LearntPrior {
    let signs: Vec<f32> = [false].iter().chain(negated).copied().map(sign).collect();
    let by_column = |floats: &[f32]| {
        Vec::from_iter(floats.iter().zip(signs.iter().cycle()).map(|(float, sign)| float * sign))
    };
    let mut stiffness = by_column(&prior.stiffness);
    for (row, sign) in stiffness.chunks_exact_mut(signs.len()).zip(&signs) {
        row.iter_mut().for_each(|cell| *cell *= sign);
    }
    LearntPrior { unseen: by_column(&prior.unseen), line: by_column(&prior.line), stiffness }
}

impl Model {
    /// Whether its users are its items, in the same order, and a pair's direction makes no difference.
    pub fn is_symmetric(&self) -> bool {
        self.header.negated.is_some()
    }

    /// In a symmetric model, makes the lower row of each pair the user, so that both directions round alike.
    pub(super) fn in_one_direction(&self, [mut users, mut items]: [Vec<u32>; 2]) -> [Vec<u32>; 2] {
        if self.is_symmetric() {
            for (user, item) in users.iter_mut().zip(&mut items) {
                (*user, *item) = ((*user).min(*item), (*user).max(*item));
            }
        }
        [users, items]
    }

    /// The symmetric model nearest to this one, whose sides have the same ids in the same order.
    pub(crate) fn symmetrised(&self, cx: &Context) -> Result<Self> {
        let (pager, rank, width) = (Pager::new(self, cx), self.header.rank, self.width());
        cx.require(pager.bytes() + 4 * budget::row_system_bytes(2 * rank), "make this model symmetric")?;
        let (gramian, sums) = self.joint_gramian(&pager, cx)?;
        let truncation = Truncation::new(&gramian, &sums);
        let priors = match Side::BOTH.map(|side| self.family.unseen_row(side)) {
            [UnseenRow::Learnt(users), UnseenRow::Learnt(items)] => {
                let prior = truncation.prior([users, items], &gramian);
                let mirrored = mirrored_prior(&prior, &truncation.negated);
                Some([prior, mirrored])
            }
            _ => None,
        };
        let map = truncation.map.padded(width);
        let (of_x, of_y) = map.split_at(rank * width);
        let mut header = Header { negated: Some(truncation.negated), ..self.header.clone() };
        if let Some(factors) = &mut header.training.factors {
            let ids = f64::from(self.tables[0].unseen());
            factors.sizes = truncation.eigenvalues.iter().map(|value| (value / ids).powi(2)).collect();
        }
        self.with_shared_factors(&pager, header, priors.as_ref(), cx, |[x, y], factors| {
            factors.fill(0.0);
            add_product(factors, x, of_x);
            add_product(factors, y, of_y);
        })
    }

    /// After new entries have moved an id's two rows apart, gives it their mean. Other rows keep their bits.
    pub(crate) fn symmetric_again(self, cx: &Context) -> Result<Self> {
        let Some(negated) = &self.header.negated else { return Ok(self) };
        self.with_shared_factors(&Pager::new(&self, cx), self.header.clone(), None, cx, |[x, y], factors| {
            for (at, &is_negated) in negated.iter().enumerate() {
                factors[at] = f32::midpoint(x[at], sign(is_negated) * y[at]);
            }
        })
    }

    /// The Gramian of each id's `x` and `y` end to end, and their sums.
    fn joint_gramian(&self, pager: &Pager, cx: &Context) -> Result<(Matrix, Vec<f64>)> {
        let (rank, ids) = (self.header.rank, self.tables[0].unseen());
        let width = (2 * rank).next_multiple_of(8);
        let (mut products, mut sums, mut batch) = (vec![0.0; width * width], vec![0.0; 2 * rank], Vec::new());
        for first in (0..ids).step_by(BATCH as usize) {
            cx.check()?;
            batch.clear();
            let rows: Vec<u32> = (first..ids).take(BATCH as usize).collect();
            let [users, items] = Side::BOTH.map(|side| pager.gather(side, &rows));
            for (x, y) in users.chunks_exact(self.width()).zip(items.chunks_exact(self.width())) {
                let both = x[LEAD..LEAD + rank].iter().chain(&y[LEAD..LEAD + rank]);
                sums.iter_mut().zip(both.clone()).for_each(|(sum, &float)| *sum += f64::from(float));
                batch.extend(both);
                batch.resize(batch.len().next_multiple_of(width), 0.0);
            }
            without_denormals(|| Kernel::chosen().add_outer_products((&batch, width), &mut products));
        }
        Ok((Matrix::symmetric(&products).part(0..2 * rank, 0..2 * rank), sums))
    }

    /// Gives each id the mean of its biases, and as a user the factors that `merge` makes of its `x`
    /// and `y`, in a buffer as wide as a row. Without new `priors`, any old ones stay.
    fn with_shared_factors(
        &self,
        pager: &Pager,
        header: Header,
        priors: Option<&[LearntPrior; 2]>,
        cx: &Context,
        merge: impl Fn([&[f32]; 2], &mut [f32]),
    ) -> Result<Self> {
        let (rank, width, ids) = (self.header.rank, self.width(), self.tables[0].unseen());
        let negated = header.negated.clone().unwrap_or_default();
        let mut writer = ModelWriter::amending(self, header, cx)?;
        let (mut factors, mut row) = (vec![0.0; width], vec![0.0; width]);
        for side in Side::BOTH {
            let unseen = priors
                .map_or(self.family.unseen_row(side), |priors| UnseenRow::Learnt(&priors[side as usize]));
            let mut written = writer.rows(side, unseen)?;
            for first in (0..ids).step_by(BATCH as usize) {
                cx.check()?;
                let rows: Vec<u32> = (first..ids).take(BATCH as usize).collect();
                let [users, items] = Side::BOTH.map(|side| pager.gather(side, &rows));
                for (user, item) in users.chunks_exact(width).zip(items.chunks_exact(width)) {
                    merge([user, item].map(|row| &row[LEAD..LEAD + rank]), &mut factors);
                    for (at, &is_negated) in negated.iter().enumerate() {
                        row[LEAD + at] = sign(is_negated && side == Side::Items) * factors[at];
                    }
                    let bias =
                        f32::midpoint(user[Side::Users.bias_column()], item[Side::Items.bias_column()]);
                    row[side.bias_column()] = bias;
                    row[side.constant_column()] = user[Side::Users.constant_column()];
                    self.family.complete_row(side, &mut row, bias);
                    written.push(&row)?;
                }
            }
            written.finish()?;
        }
        writer.finish()
    }
}
