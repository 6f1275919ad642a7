//! The best rows of one of a model's tables, for each of many queries.

use std::cmp::Ordering;
use std::ops::Range;
use std::sync::OnceLock;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use super::Model;
use super::pager::Pager;
use crate::base::{Scale, Side};
use crate::ids::{IdType, Ids};
use crate::kernel::LEAD;
use crate::solve::{Candidates, Criterion, ExtraTerms, Scored, Scorer, Sketch};
use crate::{Context, Result};

/// Up to so many queries are faster with a sketch than as a panel.
const MOST_SKETCHED: usize = 8;
/// A sketch has all the rows, so it is no help in choosing among less than one in so many.
const SPARSEST_CHOICE: usize = 8;

/// A sketch of the items. It costs several scans, so it is made only when a second request wants it.
#[derive(Default)]
pub struct LazySketch {
    was_wanted: AtomicBool,
    sketch: OnceLock<Sketch>,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Order {
    Highest,
    Lowest,
    /// By the cosine of the factors.
    Nearest,
}

/// The rows of a model that lists are made of, and their order.
#[derive(Clone, Copy)]
pub struct Pool<'a> {
    pub model: &'a Model,
    pub pager: &'a Pager<'a>,
    /// The side whose rows are ranked.
    pub side: Side,
    /// The rows to choose from, rising; all if None.
    pub among: Option<&'a [u32]>,
    pub order: Order,
    /// At least 1.
    pub n: usize,
    sketch: Option<&'a Sketch>,
}

impl<'a> Pool<'a> {
    pub fn new(pager: &'a Pager<'a>, side: Side, among: Option<&'a [u32]>, order: Order, n: usize) -> Self {
        Self { model: pager.model, pager, side, among, order, n, sketch: None }
    }

    /// The same, with the items' sketch if it suits so many queries and the budget has room for it.
    pub fn for_queries(self, count: usize, cx: &Context) -> Self {
        let Self { model, pager, .. } = self;
        let (table, rank) = (&model.tables[Side::Items as usize], model.header.rank);
        let LazySketch { was_wanted, sketch } = &model.item_sketch;
        let suits = self.side == Side::Items
            && count <= MOST_SKETCHED
            && self.count() * SPARSEST_CHOICE >= table.ids.len()
            && !pager.is_releasing();
        let make = || {
            cx.hold(Sketch::bytes(table.ids.len(), rank));
            Sketch::new(&table.rows[..table.ids.len() * model.width()], model.width(), rank)
        };
        Self { sketch: (suits && was_wanted.swap(true, Relaxed)).then(|| sketch.get_or_init(make)), ..self }
    }

    /// Whether lists may have a row, which must exist.
    pub fn offers(&self, row: u32) -> bool {
        self.among.is_none_or(|rows| rows.binary_search(&row).is_ok())
    }

    /// Each query's list, best first. `is_barred(query, row)` is asked of a query's rows in rising order.
    pub fn best(
        &self,
        mut queries: Vec<f32>,
        extra: Option<ExtraTerms>,
        is_barred: impl FnMut(usize, u32) -> bool,
        cx: &Context,
    ) -> Result<Vec<Vec<Scored>>> {
        let width = self.model.width();
        let mut criterion =
            Criterion { n: self.n, scale: self.model.header.scale, sign: 1.0, tie: &|a, b| self.by_id(a, b) };
        match self.order {
            Order::Highest => {}
            Order::Lowest => {
                criterion.sign = -1.0;
                queries.iter_mut().for_each(|float| *float = -*float);
            }
            Order::Nearest => {
                criterion.scale = Scale { min: -1.0, max: 1.0, ..Scale::PLAIN };
                normalise(&mut queries, width);
            }
        }
        let mut scorer = Scorer::new(queries, [LEAD + self.model.header.rank, width], criterion, extra);
        let gather = |rows: &mut Vec<u32>, copy: &mut Vec<f32>| {
            rows.retain(|&row| self.offers(row));
            self.copy_rows(rows, copy);
        };
        match self.sketch {
            Some(sketch) => {
                scorer.scan_sketch((sketch, self.order == Order::Nearest), gather, is_barred, cx)?
            }
            None => scorer.scan(self, is_barred, cx)?,
        }
        Ok(scorer.finish())
    }

    /// Makes `copy` the floats of some rows, as they are scored.
    fn copy_rows(&self, rows: &[u32], copy: &mut Vec<f32>) {
        copy.clear();
        rows.iter().for_each(|&row| copy.extend(self.pager.row(self.side, row)));
        if self.order == Order::Nearest {
            normalise(copy, self.model.width());
        }
    }

    /// The order of two rows' ids, in the type that the caller sees.
    pub fn by_id(&self, a: u32, b: u32) -> Ordering {
        let side = self.side as usize;
        let (a, b) = (a as usize, b as usize);
        match (&self.model.tables[side].ids, self.model.header.id_types[side]) {
            (Ids::Text(ids), IdType::Text) => ids.value(a).cmp(ids.value(b)),
            (Ids::Int(ids), IdType::Text) => ids.value(a).to_string().cmp(&ids.value(b).to_string()),
            (Ids::Text(ids), _) => ids.value(a).parse::<i128>().ok().cmp(&ids.value(b).parse().ok()),
            (Ids::Int(ids), _) => ids.value(a).cmp(&ids.value(b)),
        }
    }
}

impl Candidates for Pool<'_> {
    fn count(&self) -> usize {
        self.among.map_or(self.model.tables[self.side as usize].ids.len(), <[u32]>::len)
    }

    fn row_at(&self, place: usize) -> u32 {
        self.among.map_or(place as u32, |rows| rows[place])
    }

    fn tile<'b>(&'b self, Range { start, end }: Range<usize>, copy: &'b mut Vec<f32>) -> &'b [f32] {
        if let Some(rows) = self.among {
            self.copy_rows(&rows[start..end], copy);
            return copy;
        }
        let width = self.model.width();
        let rows = self.pager.read(&self.model.tables[self.side as usize].rows[start * width..end * width]);
        if self.order != Order::Nearest {
            return rows;
        }
        rows.clone_into(copy);
        normalise(copy, width);
        copy
    }
}

/// Drops the biases and scales the factors to a length of 1. Factors that are all zero stay so.
fn normalise(rows: &mut [f32], width: usize) {
    for row in rows.chunks_exact_mut(width) {
        row[..LEAD].fill(0.0);
        let length = crate::base::ordered_sum(row, |float| f64::from(float) * f64::from(float)).sqrt();
        let inverse = if length > 0.0 { length.recip() } else { 0.0 };
        row.iter_mut().for_each(|float| *float = (f64::from(*float) * inverse) as f32);
    }
}
