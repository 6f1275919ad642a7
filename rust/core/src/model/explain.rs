//! Which of a user's own items adds most to the score of each item in their list.
//!
//! A row solves `A·x = Σ pullⱼ·yⱼ` over its user's items j, so j adds `pullⱼ·yⱼᵀA⁻¹yᵢ` to the score
//! of i (Hu, Koren and Volinsky, 2008). A model does not keep the values that it learnt, so its family
//! gives a likely one for each.

use super::family::RowEquations;
use super::recent::Subjects;
use super::seen::decode;
use crate::base::Side;
use crate::kernel::lanes::dot;
use crate::solve::Scored;
use crate::{Context, Result};

impl Subjects<'_> {
    /// For the user in a place, whose `row` made this `list`: the own item that moves each score
    /// farthest in the direction of `sign`, if any does.
    pub fn reasons(
        &self,
        (place, row): (usize, &[f32]),
        list: &[Scored],
        sign: f32,
        cx: &Context,
    ) -> Result<Vec<Option<u32>>> {
        let (pager, model) = (self.pager, self.pager.model);
        let next = model.family.next().map(|next| (next, self.profile(next, place, row)));
        let mut own: Vec<_> =
            self.entries(place).into_iter().map(|(item, value)| (item, Some(value))).collect();
        let in_history = next.iter().flat_map(|(_, profile)| profile.scored().map(|(item, _)| item));
        let learnt = decode(pager.list(self.rows[place])).chain(in_history);
        own.extend(learnt.filter(|&item| item < model.tables[1].unseen()).map(|item| (item, None)));
        // The sort is stable, so a recent value is the one that stays.
        own.sort_by_key(|entry| entry.0);
        own.dedup_by_key(|entry| entry.0);
        if own.is_empty() || list.is_empty() {
            return Ok(vec![None; list.len()]);
        }
        let (items, values): (Vec<u32>, Vec<Option<f32>>) = own.into_iter().unzip();
        let floats = pager.gather(Side::Items, &items);
        let equations = model.family.user_equations(pager, row, (&items, &floats, &values), cx)?;
        let blended =
            next.as_ref().map(|(next, profile)| next.attribution(model, profile, cx)).transpose()?;
        let reason = |listed: &Scored| {
            cx.check()?;
            let mut shares = shares_of(&equations, &floats, pager.row(Side::Items, listed.row));
            if let Some(blended) = &blended {
                blended.complete(listed.row, &items, &mut shares);
            }
            let helping = items.iter().zip(shares).filter(|(_, share)| sign * share > 0.0);
            Ok(helping.max_by(|a, b| a.1.abs().total_cmp(&b.1.abs())).map(|(&item, _)| item))
        };
        list.iter().map(reason).collect()
    }
}

/// What each of the `own` rows adds to the dot product of the user's row with `listed`.
fn shares_of(equations: &RowEquations, own: &[f32], listed: &[f32]) -> Vec<f32> {
    let solved = equations.solve(listed);
    own.chunks_exact(listed.len()).zip(&equations.pulls).map(|(row, pull)| pull * dot(row, &solved)).collect()
}
