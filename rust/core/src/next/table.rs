//! A sparse item-by-item matrix that keeps the largest values of each row.

use std::ops::Range;

use arrow_buffer::ScalarBuffer;

/// In compressed sparse row form, each row's largest value first. Rows past the last are empty.
#[derive(Clone)]
pub struct NeighbourTable {
    pub offsets: ScalarBuffer<u64>,
    pub items: ScalarBuffer<u32>,
    pub values: ScalarBuffer<f32>,
}

impl NeighbourTable {
    pub fn rows(&self) -> usize {
        self.offsets.len().saturating_sub(1)
    }

    fn places(&self, item: u32) -> Range<usize> {
        let ends = self.offsets.get(item as usize..item as usize + 2);
        ends.map_or(0..0, |ends| ends[0] as usize..ends[1] as usize)
    }

    /// An item's neighbours, and their values. In a forged file they may lie past the last item.
    #[inline]
    pub fn row(&self, item: u32) -> (&[u32], &[f32]) {
        let places = self.places(item);
        self.items.get(places.clone()).zip(self.values.get(places)).unwrap_or_default()
    }

    /// `sums += weight × row`.
    #[inline]
    pub fn add_row(&self, item: u32, weight: f32, sums: &mut [f32]) {
        let (neighbours, values) = self.row(item);
        for (&neighbour, value) in neighbours.iter().zip(values) {
            if let Some(sum) = sums.get_mut(neighbour as usize) {
                *sum += weight * value;
            }
        }
    }
}

/// The three tables that a score reads.
#[derive(Clone)]
pub struct NeighbourTables {
    /// Items that the same users pick.
    pub together: NeighbourTable,
    /// The square of `together`, at its places: what the other neighbours explain.
    pub twice: NeighbourTable,
    /// Items that are picked soon after.
    pub after: NeighbourTable,
}
