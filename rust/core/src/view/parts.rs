//! The masks of a view's parts, written block by block.

use super::View;
use super::mask::{MaskWriter, for_each_set};
use crate::{Context, Result, budget};

pub struct Parts<'a> {
    pub view: &'a View,
    pub cx: &'a Context,
    writers: Vec<MaskWriter>,
}

impl<'a> Parts<'a> {
    /// `held` is the memory that the caller needs to choose each entry's part.
    pub fn new(view: &'a View, count: usize, held: u64, cx: &'a Context) -> Result<Self> {
        let bytes = budget::splitting_bytes(view.entries.blocks.block_bytes(), count);
        cx.require(bytes + held, "split these entries")?;
        cx.begin("splitting", view.store.grid().blocks());
        Ok(Self { view, cx, writers: (0..count).map(|_| MaskWriter::new(cx)).collect() })
    }

    /// Takes every block in order. `part_of` is given the place of each of the view's entries in it.
    pub fn assign(&mut self, block: usize, mut part_of: impl FnMut(usize) -> usize) -> Result<()> {
        self.cx.check()?;
        let words = self.view.entries.words(block)?;
        let mut parts = vec![0_u64; words.len() * self.writers.len()];
        for_each_set(&words, |entry| parts[part_of(entry) * words.len() + entry / 64] |= 1 << (entry % 64));
        self.cx.status().done += 1;
        (self.writers.iter_mut().enumerate())
            .try_for_each(|(part, writer)| writer.push(&parts[part * words.len()..][..words.len()]))
    }

    /// As [`Self::assign`] for a split in two, and faster. `is_first` is asked for each entry in turn.
    pub fn assign_to_two(&mut self, block: usize, mut is_first: impl FnMut() -> bool) -> Result<()> {
        self.cx.check()?;
        let mut second = self.view.entries.words(block)?;
        let mut first = vec![0; second.len()];
        for (first, second) in first.iter_mut().zip(&mut second) {
            let (mut left, mut taken) = (*second, 0);
            while left != 0 {
                let lowest = left & left.wrapping_neg();
                taken |= lowest * u64::from(is_first());
                left ^= lowest;
            }
            (*first, *second) = (taken, *second ^ taken);
        }
        self.cx.status().done += 1;
        self.writers[0].push(&first)?;
        self.writers[1].push(&second)
    }

    pub fn finish(self) -> Vec<View> {
        self.writers.into_iter().map(|writer| self.view.with_mask(writer.finish())).collect()
    }

    /// Of a split in two.
    pub fn finish_two(self) -> [View; 2] {
        let parts = self.finish();
        [parts[0].clone(), parts[1].clone()]
    }
}
