//! Reading a mapped model that is too large to stay resident within the budget.

use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use super::Model;
use super::seen::Seen;
use crate::Context;
use crate::base::Side;
use crate::sys::HUGE_PAGE;

/// Counts the pages that are read, and releases the mapping whenever they fill their share.
pub struct Pager<'a> {
    pub model: &'a Model,
    /// In huge pages. None if the whole model fits.
    allowance: Option<usize>,
    read: AtomicUsize,
    last_page: AtomicUsize,
}

impl<'a> Pager<'a> {
    pub fn new(model: &'a Model, cx: &Context) -> Self {
        Self::one_of(1, model, cx)
    }

    /// For one of so many models that are read side by side.
    pub fn one_of(models: usize, model: &'a Model, cx: &Context) -> Self {
        let room = cx.spare() as usize / models;
        let large = model.container.bytes().len() > room / 4;
        let allowance = large.then(|| (room / 8 / HUGE_PAGE).max(4usize.div_ceil(models)));
        Self { model, allowance, read: AtomicUsize::new(0), last_page: AtomicUsize::new(0) }
    }

    pub fn is_releasing(&self) -> bool {
        self.allowance.is_some()
    }

    /// The most of the model that is resident at once, its ids apart. Each counted page of
    /// lists may bring an uncounted one of their offsets.
    pub fn bytes(&self) -> u64 {
        self.allowance.map_or(self.model.container.bytes().len(), |pages| 2 * pages * HUGE_PAGE) as u64
    }

    /// Passes on a part of the model that is about to be read.
    #[inline]
    pub fn read<'b, T>(&self, part: &'b [T]) -> &'b [T] {
        if let Some(allowance) = self.allowance {
            let span = part.as_ptr_range();
            let (first, last) = (span.start.addr() / HUGE_PAGE, span.end.addr() / HUGE_PAGE);
            let pages = last - first + usize::from(self.last_page.swap(last, Relaxed) != first);
            if self.read.fetch_add(pages, Relaxed) + pages > allowance {
                self.read.store(pages, Relaxed);
                self.model.container.release();
            }
        }
        part
    }

    pub fn row(&self, side: Side, row: u32) -> &'a [f32] {
        let width = self.model.width();
        self.read(&self.model.tables[side as usize].rows[row as usize * width..][..width])
    }

    /// A copy of some rows. They are read in the file's order, so each page is mapped once.
    pub fn gather(&self, side: Side, rows: &[u32]) -> Vec<f32> {
        let (width, mut order) = (self.model.width(), rows.iter().copied().zip(0_u32..).collect::<Vec<_>>());
        if self.is_releasing() {
            order.sort_unstable();
        }
        let mut floats = vec![0.0; rows.len() * width];
        for (row, place) in order {
            floats[place as usize * width..][..width].copy_from_slice(self.row(side, row));
        }
        floats
    }

    /// A user's list of known items, still encoded. Empty if the model has none.
    pub fn list(&self, user: u32) -> &'a [u8] {
        self.list_in(self.model.seen.as_ref(), user)
    }

    /// The same for the items that were held out.
    pub fn held_out(&self, user: u32) -> &'a [u8] {
        self.list_in(self.model.held_out.as_ref(), user)
    }

    fn list_in(&self, lists: Option<&'a Seen>, user: u32) -> &'a [u8] {
        lists.map_or(&[], |seen| {
            let list = seen.encoded(user as usize);
            if list.is_empty() { list } else { self.read(list) }
        })
    }
}

impl Drop for Pager<'_> {
    fn drop(&mut self) {
        if self.is_releasing() {
            self.model.container.release();
        }
    }
}
