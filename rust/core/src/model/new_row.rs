//! A row for one id's new entries, solved from the model alone. Nothing is changed, copied or written.

use super::family::FixedRows;
use super::seen::membership;
use super::{Model, Pager};
use crate::base::{Addition, Side};
use crate::solve::{Anchor, NormalEquations};
use crate::store::LEAST_WEIGHT;
use crate::view::relative_weight;
use crate::{Context, Error, Result, budget};

/// Solves for rows of one side, one after another, with the other side's rows as they are.
pub struct NewRows<'a> {
    pager: Pager<'a>,
    side: Side,
    equations: NormalEquations,
    cx: &'a Context,
}

impl Model {
    /// A new entry's weight, as a multiple of the training entries' mean. That is 1 if they had none.
    pub(crate) fn relative_weight(&self, weight: f32) -> f32 {
        let unit = self.header.training.entry_weights.map_or(1.0, |weights| weights.mean as f32);
        relative_weight(weight, unit.max(LEAST_WEIGHT))
    }

    /// Each thread needs its own.
    pub fn new_rows<'a>(&'a self, side: Side, cx: &'a Context) -> Result<NewRows<'a>> {
        self.check_unchanged()?;
        let (pager, rank) = (Pager::new(self, cx), self.header.rank);
        let bytes = pager.bytes() + budget::row_system_bytes(rank) + self.family.solvers_bytes(rank);
        cx.require(bytes, "solve for a new row")?;
        Ok(NewRows { pager, side, equations: NormalEquations::default(), cx })
    }
}

impl NewRows<'_> {
    /// What the id in `row` would get from `fold_in` if it has no entries yet, and otherwise from the
    /// first half of a pass of `update`. `row` may be the one for unseen ids.
    ///
    /// An entry is a row of the other side, named at most once, and a value. Those with an unseen id
    /// are left out. The result is None if the values are too far from the model's to give a finite row.
    pub fn solve(&mut self, row: u32, entries: &[(u32, f32)]) -> Result<Option<Vec<f32>>> {
        let Self { ref pager, side, cx, .. } = *self;
        let model = pager.model;
        let [own, other] = [side, side.other()].map(|side| &model.tables[side as usize]);
        if row > own.unseen() {
            return Err(Error::Option(format!("the model has only {} {}", own.ids.len(), side.name())));
        }
        let mut entries: Vec<_> = entries.iter().copied().filter(|entry| entry.0 < other.unseen()).collect();
        let old = pager.row(side, row);
        let mut solved = old.to_vec();
        if entries.is_empty() {
            return Ok(Some(solved));
        }
        entries.sort_unstable_by_key(|entry| entry.0);
        let other_rows: Vec<u32> = entries.iter().map(|entry| entry.0).collect();
        let entries: Vec<_> = (0..).zip(entries).map(|(place, (_, value))| (place, value)).collect();

        let is_known = row < own.unseen();
        let is_placed = is_known && model.placed(side, cx)?(row);
        let (addition, count) = match is_known && !is_placed {
            true => (Addition::Update, model.family.earlier_entries(model, side, row, cx)?),
            false => (Addition::FoldIn, 0.0),
        };
        let repeated = self.count_listed(row, &other_rows) as f64;
        let anchor = Anchor { row: old, count, absent: (count - repeated).max(0.0), is_placed };

        let floats = pager.gather(side.other(), &other_rows);
        let misfits = model.misfits_of(side.other(), &other_rows)?;
        let others = FixedRows { floats: &floats, misfits: &misfits };
        let solver = model.family.lone_solver(pager, side, (&other_rows, others), addition, cx)?;
        if solver.solve(&entries, &[], &anchor, &mut solved, &mut self.equations).is_none() {
            return Ok(None);
        }
        let share = (anchor.absent as f32 + entries.len() as f32) / other.ids.len() as f32;
        model.family.complete_row(side, &mut solved, share);
        Ok(Some(solved))
    }

    /// How many of the pairs of `row` and these rising rows the model has listed.
    fn count_listed(&self, row: u32, others: &[u32]) -> usize {
        match self.side {
            Side::Users => {
                let mut is_listed = membership(self.pager.list(row));
                others.iter().filter(|&&item| is_listed(item)).count()
            }
            Side::Items => others.iter().filter(|&&user| membership(self.pager.list(user))(row)).count(),
        }
    }
}
