//! Gathering each user's items in rising order, from a user stripe's blocks.

use std::ops::Range;

use crate::kernel::Pairs;

/// The items of each of a stripe's users. Sorting each block by item leaves every list sorted.
pub struct ItemLists {
    items: Vec<u32>,
    /// Each user's part of `items` so far.
    lists: Vec<Range<usize>>,
    /// The item and the user of each entry of the present block, and room to sort them.
    block: Vec<[u32; 2]>,
    sorted: Vec<[u32; 2]>,
}

impl ItemLists {
    pub fn with_room(lengths: impl Iterator<Item = usize>) -> Self {
        let (mut lists, mut total) = (Vec::new(), 0);
        for length in lengths {
            lists.push(total..total);
            total += length;
        }
        Self { items: vec![0; total], lists, block: Vec::new(), sorted: Vec::new() }
    }

    pub fn add(&mut self, pairs: Pairs) {
        self.block.extend(pairs.items.iter().zip(pairs.users).map(|(&item, &user)| [item, user]));
    }

    /// `item_rows` are the model's rows for the block's items. They rise, and from block to block.
    pub fn end_block(&mut self, item_rows: &[Option<u32>]) {
        self.sort_block(item_rows.len());
        for [item, user] in self.block.drain(..) {
            if let Some(row) = item_rows[item as usize] {
                let list = &mut self.lists[user as usize];
                self.items[list.end] = row;
                list.end += 1;
            }
        }
    }

    /// A counting sort, unless there are far more items than entries.
    fn sort_block(&mut self, items: usize) {
        if items > 8 * self.block.len() {
            return self.block.sort_unstable_by_key(|&[item, _]| item);
        }
        let (mut places, mut start) = (vec![0_u32; items], 0);
        self.block.iter().for_each(|&[item, _]| places[item as usize] += 1);
        places.iter_mut().for_each(|place| (*place, start) = (start, start + *place));
        self.sorted.resize(self.block.len(), [0; 2]);
        for &entry in &self.block {
            let place = &mut places[entry[0] as usize];
            self.sorted[*place as usize] = entry;
            *place += 1;
        }
        std::mem::swap(&mut self.block, &mut self.sorted);
    }

    pub fn lists(&self) -> impl Iterator<Item = &[u32]> {
        self.lists.iter().map(|list| &self.items[list.clone()])
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn lists_rise_and_lack_the_items_without_a_row() {
        // The first block is sorted by counting, and the second, with its many items, by comparing.
        let later_rows: Vec<_> = (2..100).map(Some).collect();
        let mut lists = ItemLists::with_room([4, 0, 3].into_iter());
        lists.add(Pairs { users: &[0, 2], items: &[2, 1] });
        lists.add(Pairs { users: &[0, 2], items: &[0, 2] });
        lists.end_block(&[Some(0), None, Some(1)]);
        lists.add(Pairs { users: &[0, 2, 0], items: &[90, 0, 5] });
        lists.end_block(&later_rows);
        assert_eq!(lists.lists().collect::<Vec<_>>(), [&[0, 1, 7, 92][..], &[], &[1, 2]]);
    }
}
