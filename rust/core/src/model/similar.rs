//! Lists of the nearest ids on one side.

use super::Model;
use super::candidates::{Order, Pool};
use super::lists::{Footprint, Ranking};
use super::pager::Pager;
use super::queries::Queries;
use super::recent::Subjects;
use crate::base::Side;
use crate::{Context, Error, Result};

impl Model {
    /// The `n` ids whose factors have the highest cosine with those of each query, among some rising
    /// rows or all. The items of a `next` model are those that the same users pick.
    pub fn similar(
        &self,
        side: Side,
        queries: &Queries,
        n: usize,
        among: Option<&[u32]>,
        cx: &Context,
    ) -> Result<Ranking> {
        let (ids, rows) = self.look_up(side, queries, cx)?;
        if let Some(place) = rows.iter().position(|&row| row == self.tables[side as usize].unseen()) {
            return Err(Error::Data(format!(
                "{:?} is not among the model's {}, so it has no factors to compare; leave it out, or add it with fold_in",
                ids.get(place).to_string(),
                side.name()
            )));
        }
        let pager = &Pager::new(self, cx);
        let pool = Pool::new(pager, side, among, Order::Nearest, n).for_queries(rows.len(), cx);
        let subjects = Subjects { pager, side, ids: &ids, rows: &rows, recent: None };
        pool.rank(&subjects, Footprint::default(), cx, |task, floats| {
            let lists = match self.family.next().filter(|_| side == Side::Items) {
                Some(next) => rows[task].iter().map(|&item| next.also_picked(&pool, item, cx)).collect(),
                None => pool.best(floats, None, |query, row| rows[task.start + query] == row, cx),
            };
            Ok((lists?, Vec::new()))
        })
    }
}
