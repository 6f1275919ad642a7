//! A table of rows that is read and written in small pieces, so that it may lie in a file.

use std::io;
use std::ops::Range;
use std::path::Path;

use super::{Matrix, OuterSums};
use crate::kernel::{Kernel, without_denormals};
use crate::sys::Striped;
use crate::{Context, Result};

const SLAB_ROWS: usize = 2048;
/// The rows that are worked on together, in the cache.
pub const ROWS_AT_ONCE: usize = 256;
/// A Gramian is summed in this many parts, whatever the threads.
pub const GRAMIAN_PARTS: usize = 8;

/// A row for each id of one side, by its number.
pub struct Slabs {
    pub floats: Striped,
    pub rows: usize,
    pub width: usize,
}

impl Slabs {
    /// Zeros, in a file under `folder` if there is one.
    pub fn new(rows: usize, width: usize, folder: Option<&Path>) -> io::Result<Self> {
        let lengths = (0..rows).step_by(SLAB_ROWS).map(|first| SLAB_ROWS.min(rows - first) * width);
        Ok(Self { floats: Striped::new(lengths, true, folder)?, rows, width })
    }

    /// Each slab that has some of these rows, with the floats that they are in it.
    fn pieces(&self, rows: Range<usize>) -> impl Iterator<Item = (usize, Range<usize>)> {
        (rows.start / SLAB_ROWS..rows.end.div_ceil(SLAB_ROWS)).map(move |slab| {
            let place = |row: usize| row.saturating_sub(slab * SLAB_ROWS).min(SLAB_ROWS) * self.width;
            (slab, place(rows.start)..place(rows.end))
        })
    }

    pub fn read(&self, rows: Range<usize>, out: &mut Vec<f32>) {
        out.clear();
        self.pieces(rows).for_each(|(slab, floats)| out.extend_from_slice(&self.floats.read(slab)[floats]));
    }

    pub fn write(&self, first_row: usize, mut rows: &[f32]) {
        for (slab, floats) in self.pieces(first_row..first_row + rows.len() / self.width) {
            let (now, later) = rows.split_at(floats.len());
            self.floats.write(slab)[floats].copy_from_slice(now);
            rows = later;
        }
    }

    /// Copies the rows that `wanted` names for each place of `out`, with one visit to each slab.
    pub fn gather(&self, wanted: impl Fn(u32) -> u32, order: &mut Vec<u32>, out: &mut [f32]) {
        let slab_of = |place: &u32| wanted(*place) as usize / SLAB_ROWS;
        order.clear();
        order.extend(0..(out.len() / self.width) as u32);
        order.sort_unstable_by_key(slab_of);
        for places in order.chunk_by(|a, b| slab_of(a) == slab_of(b)) {
            let slab = self.floats.read(slab_of(&places[0]));
            for &place in places {
                let row = &slab[wanted(place) as usize % SLAB_ROWS * self.width..][..self.width];
                out[place as usize * self.width..][..self.width].copy_from_slice(row);
            }
        }
    }

    /// The sum of the outer products of the tables' rows, set side by side, over those that count.
    /// Only the products with the last table's columns are found, and the rest are zeros.
    pub fn gramian(
        tables: &[&Self],
        counts: impl Fn(usize) -> bool + Sync,
        workers: usize,
        cx: &Context,
    ) -> Result<Matrix> {
        let (count, width) = (tables[0].rows, tables.iter().map(|table| table.width).sum::<usize>());
        let parts = GRAMIAN_PARTS.min(count.div_ceil(ROWS_AT_ONCE));
        let sums = cx.map(workers, parts, |(counted, joined): &mut (Vec<usize>, Vec<f32>), part| {
            let mut sums = OuterSums::from_row(width - tables[tables.len() - 1].width, width);
            for rows in batches(count * part / parts..count * (part + 1) / parts) {
                cx.check()?;
                counted.clear();
                counted.extend(rows.filter(|&row| counts(row)));
                joined.resize(counted.len() * width, 0.0);
                let mut left = 0;
                for table in tables {
                    table.copy_rows(counted, joined, [left, width]);
                    left += table.width;
                }
                without_denormals(|| sums.add(joined));
            }
            Ok(sums)
        })?;
        Ok(OuterSums::total(&sums, width))
    }

    /// Copies some rows, in rising order, into the columns from `left` on of a table of this `width`.
    fn copy_rows(&self, rows: &[usize], out: &mut [f32], [left, width]: [usize; 2]) {
        let mut out = out.chunks_exact_mut(width);
        for rows in rows.chunk_by(|a, b| a / SLAB_ROWS == b / SLAB_ROWS) {
            let slab = self.floats.read(rows[0] / SLAB_ROWS);
            let slab: &[f32] = &slab;
            Kernel::chosen().vectorised(
                #[inline(always)]
                || {
                    for (row, out) in rows.iter().zip(&mut out) {
                        let (row, out) = (&slab[row % SLAB_ROWS * self.width..], &mut out[left..]);
                        // A constant length is copied without a call.
                        match self.width {
                            24 => out[..24].copy_from_slice(&row[..24]),
                            32 => out[..32].copy_from_slice(&row[..32]),
                            width => out[..width].copy_from_slice(&row[..width]),
                        }
                    }
                },
            );
        }
    }
}

/// Some rows, cut into those that are worked on together.
pub fn batches(rows: Range<usize>) -> impl Iterator<Item = Range<usize>> {
    batches_of(ROWS_AT_ONCE, rows)
}

pub fn batches_of(most: usize, rows: Range<usize>) -> impl Iterator<Item = Range<usize>> {
    rows.clone().step_by(most).map(move |first| first..rows.end.min(first + most))
}
