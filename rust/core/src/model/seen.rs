//! The items that each user already has: sorted, with the gaps in LEB128, a byte or two an entry.

use arrow_buffer::ScalarBuffer;

/// The sections that list the entries a model was trained on, and those that were held out from it.
pub const TRAINED: &str = "seen";
pub const HELD_OUT: &str = "held_out";

/// What an entry adds to its user's checksum, by which `update` knows entries that it has learnt.
#[inline]
pub fn mark(item: u32, value: f32, weight: f32) -> u32 {
    use crate::base::random::mix;
    let unweighted = mix(u64::from(item) << 32 | u64::from(value.to_bits()));
    // A weight of 1 leaves the mark that released models have.
    (if weight == 1.0 { unweighted } else { mix(unweighted ^ u64::from(weight.to_bits())) }) as u32
}

/// The lists of some users, end to end.
#[derive(Default)]
pub struct Encoded {
    pub bytes: Vec<u8>,
    pub ends: Vec<usize>,
}

impl Encoded {
    /// Adds one user's list, which must be sorted.
    pub fn push(&mut self, items: &[u32]) {
        let mut next = 0;
        for &item in items {
            let Some(mut gap) = item.checked_sub(next) else { continue };
            while gap >= 1 << 14 {
                self.bytes.push(gap as u8 | 0x80);
                gap >>= 7;
            }
            // No branch asks whether the rest takes one byte or two, since none could foresee it.
            let is_short = gap < 0x80;
            self.bytes.extend_from_slice(&[gap as u8 | if is_short { 0 } else { 0x80 }, (gap >> 7) as u8]);
            self.bytes.truncate(self.bytes.len() - usize::from(is_short));
            next = item.saturating_add(1);
        }
        self.ends.push(self.bytes.len());
    }

    pub fn push_encoded(&mut self, list: &[u8]) {
        self.bytes.extend(list);
        self.ends.push(self.bytes.len());
    }

    pub fn into_seen(self) -> Seen {
        Seen {
            offsets: [0].into_iter().chain(self.ends).map(|end| end as u64).collect(),
            bytes: self.bytes.into(),
        }
    }
}

/// A list of items for each user.
pub struct Seen {
    /// Where each list starts and the last ends. Users past those have none.
    pub offsets: ScalarBuffer<u64>,
    /// The lists, end to end.
    pub bytes: ScalarBuffer<u8>,
}

impl Seen {
    /// Empty for a user past the last.
    pub fn encoded(&self, user: usize) -> &[u8] {
        let range = self.offsets.get(user..user + 2).map_or(0..0, |ends| ends[0] as usize..ends[1] as usize);
        self.bytes.get(range).unwrap_or_default()
    }

    /// A user's items, as rising rows.
    pub fn of(&self, user: usize) -> impl Iterator<Item = u32> {
        decode(self.encoded(user))
    }
}

/// The rows of a list's items, rising. In a forged file they may lie past the last item.
pub fn decode(list: &[u8]) -> impl Iterator<Item = u32> {
    let mut next = 0_u32;
    list.split_inclusive(|byte| byte & 0x80 == 0).map(move |gap| {
        let item =
            next.saturating_add(gap.iter().rev().fold(0, |gap, byte| gap << 7 | u32::from(byte & 0x7f)));
        next = item.saturating_add(1);
        item
    })
}

/// Tells whether a list has each of some items, which must be asked for in rising order.
pub fn membership(list: &[u8]) -> impl FnMut(u32) -> bool {
    let mut items = decode(list).peekable();
    move |item| {
        while items.next_if(|&known| known < item).is_some() {}
        items.peek() == Some(&item)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn lists_come_back_without_repeats() {
        let mut encoded = Encoded::default();
        [&[0, 1, 300, 300, 4_000_000_000][..], &[], &[0]].iter().for_each(|list| encoded.push(list));
        let seen = encoded.into_seen();
        let lists: Vec<Vec<u32>> = (0..4).map(|user| seen.of(user).collect()).collect();
        assert_eq!(lists, [vec![0, 1, 300, 4_000_000_000], vec![], vec![0], vec![]]);
    }
}
