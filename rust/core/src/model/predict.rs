//! Predictions, and their errors on known entries.

use arrow_array::Array;

use super::pager::Pager;
use super::recent::{Recent, Subjects};
use super::{Errors, Model, Table};
use crate::base::Side;
use crate::kernel::{Kernel, Pairs};
use crate::store::Axis;
use crate::sys::HUGE_PAGE;
use crate::view::{CHUNK, View};
use crate::{Context, Error, Result, budget};

impl Model {
    /// Predicts for rows of the two tables.
    pub(super) fn predict_paged(
        &self,
        pager: &Pager,
        users: &[u32],
        items: &[u32],
        out: &mut [f32],
    ) -> Result<()> {
        if !pager.is_releasing() {
            return self.predict_in(
                (&self.tables[0].rows, &self.tables[1].rows),
                Pairs { users, items },
                out,
            );
        }
        let (users, items) = (pager.gather(Side::Users, users), pager.gather(Side::Items, items));
        let places: Vec<u32> = (0..out.len() as u32).collect();
        self.predict_in((&users, &items), Pairs { users: &places, items: &places }, out)
    }

    fn predict_in(&self, tables: (&[f32], &[f32]), pairs: Pairs, out: &mut [f32]) -> Result<()> {
        let predicted = Kernel::chosen().predict(tables, self.width(), pairs, out);
        predicted.map_err(|_| self.container.damaged("a row is missing"))?;
        out.iter_mut().for_each(|dot| *dot = self.header.scale.predict(*dot));
        Ok(())
    }

    /// The predictions, and how many pairs have an unseen id.
    pub fn predict(&self, users: &dyn Array, items: &dyn Array, cx: &Context) -> Result<(Vec<f32>, usize)> {
        if users.len() != items.len() {
            let (users, items) = (users.len(), items.len());
            return Err(Error::Data(format!(
                "there are {users} users and {items} items; give one item for each user"
            )));
        }
        self.check_unchanged()?;
        let (pager, mut step) = (Pager::new(self, cx), 8 * CHUNK);
        if self.family.next().is_some() {
            // Each step works out its users' part of the score anew.
            step = 1 << 18;
        } else if pager.is_releasing() {
            // Each step goes through the file once, so the steps are as long as the budget allows.
            let each = budget::copied_pair_bytes(self.header.rank) as usize;
            step = (cx.spare() as usize / 8 / each).clamp(CHUNK, 1 << 20);
            let ids = self
                .tables
                .iter()
                .map(|table| table.index_bytes_wanted().max(table.ids.bytes()))
                .sum::<u64>();
            cx.require(
                ids + pager.bytes() + (step.min(users.len()) * each) as u64,
                "predict with this model",
            )?;
        }
        let (mut out, mut unseen) = (vec![0.0; users.len()], 0);
        for (start, out) in (0..).step_by(step).zip(out.chunks_mut(step)) {
            cx.check()?;
            let users = self.tables[0].rows_of(&users.slice(start, out.len()))?;
            let items = self.tables[1].rows_of(&items.slice(start, out.len()))?;
            let [users, items] = self.in_one_direction([users, items]);
            let is_unseen =
                |(&user, &item)| user == self.tables[0].unseen() || item == self.tables[1].unseen();
            unseen += users.iter().zip(&items).map(is_unseen).map(usize::from).sum::<usize>();
            if let Some(next) = self.family.next() {
                out.copy_from_slice(&next.predict(&pager, &users, &items, cx)?);
            } else {
                self.predict_paged(&pager, &users, &items, out)?;
            }
        }
        Ok((out, unseen))
    }

    /// The same bits at any threads and budget. Users' rows are first solved for their `recent` events.
    pub fn evaluate(&self, view: &View, recent: Option<Recent>, cx: &Context) -> Result<Errors> {
        if view.is_empty() {
            return Err(Error::Data(
                "there are no entries to evaluate on; give that part a larger share".into(),
            ));
        }
        self.check_unchanged()?;
        let (store, [users, items]) = (&view.store, &self.tables);
        let fixed =
            store.outline().held_in_evaluation(users.index_bytes_wanted() + items.index_bytes_wanted());
        let releasing = fixed + self.container.bytes().len() as u64 > cx.spare() / 2;
        let block = view.entries.blocks.block_bytes();
        cx.require(fixed + block, "evaluate these entries")?;
        cx.begin("evaluating", store.users.stripes());
        let (user_rows, item_rows) =
            (users.rows_of(&store.users.ids.to_array())?, items.rows_of(&store.items.ids.to_array())?);
        let touched = users.touched_bytes(&store.users, &user_rows, self.width())
            + items.touched_bytes(&store.items, &item_rows, self.width());
        let longest = (0..store.users.stripes()).map(|stripe| store.users.rows(stripe).len()).max();
        let solved = recent.and(longest).map_or(0, |rows| rows * (4 * self.width() + 8)) as u64;
        let each = block + solved + if releasing { touched } else { 0 };
        let workers = cx.workers_within(fixed, each, "evaluate these entries")?;
        let stripes =
            cx.map(workers, store.users.stripes(), |[of_users, of_items]: &mut [Vec<u32>; 2], stripe| {
                let mut errors = Errors::default();
                let mut out = [0.0; CHUNK];
                let mut current = usize::MAX;
                let solve = |recent| {
                    let (pager, ids) = (&Pager::new(self, cx), &store.users.ids);
                    let subjects =
                        Subjects { pager, side: Side::Users, ids, rows: &user_rows, recent: Some(recent) };
                    subjects.floats(store.users.rows(stripe), cx)
                };
                let solved = recent.map(solve).transpose()?;
                view.entries.scan_stripe(stripe, |item_stripe, chunk| {
                    if releasing && std::mem::replace(&mut current, item_stripe) != item_stripe {
                        self.container.release();
                    }
                    let translate = |locals: &[u32], rows: &[u32], out: &mut Vec<u32>| {
                        out.clear();
                        out.extend(locals.iter().map(|&local| rows[local as usize]));
                    };
                    translate(chunk.pairs().users, &user_rows[store.users.rows(stripe)], of_users);
                    translate(chunk.pairs().items, &item_rows[store.items.rows(item_stripe)], of_items);
                    let (table, rows) = match &solved {
                        Some(solved) => (solved.as_slice(), chunk.pairs().users),
                        None => (&*users.rows, of_users.as_slice()),
                    };
                    let pairs = Pairs { users: rows, items: of_items };
                    self.predict_in((table, &items.rows), pairs, &mut out[..rows.len()])?;
                    for (at, (&value, &weight)) in chunk.values().iter().zip(chunk.weights()).enumerate() {
                        errors.note(out[at], value, weight, self.header.scale);
                        errors.unseen +=
                            u64::from(of_users[at] == users.unseen() || of_items[at] == items.unseen());
                    }
                    cx.check()
                })?;
                cx.status().done += 1;
                Ok(errors)
            })?;
        self.container.release();
        let known = self.count_trained(view, [&user_rows, &item_rows], cx)?;
        Ok(stripes.into_iter().fold(Errors { known, ..Errors::default() }, Errors::add))
    }
}

impl Table {
    /// The most that one stripe of `axis`, whose ids have these rows here, makes resident.
    /// An id's hash orders both a store and a model, so a stripe's rows lie in a few runs.
    fn touched_bytes(&self, axis: &Axis, rows: &[u32], width: usize) -> u64 {
        let page = |row: u32| (self.rows.as_ptr().addr() + row as usize * width * 4) / HUGE_PAGE;
        let pages = |stripe: usize| {
            let mut pages = vec![false; page(self.unseen()) - page(0) + 1];
            rows[axis.rows(stripe)].iter().for_each(|&row| pages[page(row) - page(0)] = true);
            pages.iter().filter(|&&touched| touched).count()
        };
        ((0..axis.stripes()).map(pages).max().unwrap_or(0) * HUGE_PAGE) as u64
    }

    /// The memory that the first look-up of an id will take.
    pub(super) fn index_bytes_wanted(&self) -> u64 {
        if self.index.get().is_some() { 0 } else { budget::index_bytes(self.ids.len()) + self.ids.bytes() }
    }
}
