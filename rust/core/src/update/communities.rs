//! The new ids that entries among new ids join: the connected components of that graph.

use super::matching::Matching;
use crate::base::Side;
use crate::solve::Grouped;
use crate::{Context, Result};

/// A union-find over the store's users, and then its items.
struct Components {
    parents: Vec<usize>,
}

impl Components {
    fn root(&mut self, mut id: usize) -> usize {
        while self.parents[id] != id {
            self.parents[id] = self.parents[self.parents[id]];
            id = self.parents[id];
        }
        id
    }

    fn join(&mut self, a: usize, b: usize) {
        let (a, b) = (self.root(a), self.root(b));
        self.parents[a] = b;
    }
}

/// For each of the store's items, whether its component has at least so many ids of each side.
pub fn items_in_communities(matching: &Matching, least: u32, cx: &Context) -> Result<Vec<bool>> {
    let ([users, items], axis) = (&matching.sides, &matching.view.store.users);
    if least == 0 {
        return Ok(vec![true; items.rows.len()]);
    }
    let (first_item, ids) = (users.rows.len(), users.rows.len() + items.rows.len());
    let mut components = Components { parents: (0..ids).collect() };
    for stripe in 0..axis.stripes() {
        let grouped =
            Grouped::read(matching.view, Side::Users, stripe, &users.is_new[axis.rows(stripe)], cx)?;
        for (local, user) in axis.rows(stripe).enumerate() {
            for &(item, _) in grouped.of(local).iter().filter(|entry| items.is_new[entry.0 as usize]) {
                components.join(user, first_item + item as usize);
            }
        }
    }
    let mut sizes = vec![[0_u32; 2]; ids];
    for id in 0..ids {
        sizes[components.root(id)][usize::from(id >= first_item)] += 1;
    }
    Ok((first_item..ids).map(|item| sizes[components.root(item)].iter().all(|&size| size >= least)).collect())
}
