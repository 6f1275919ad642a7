//! Going through entries in order, with rows fetched ahead.
//!
//! One SGD step is a long chain of dependent instructions, so four entries that share no row are
//! taken together. That gives the same bits as taking them in turn.

use std::mem::MaybeUninit;

use super::Pairs;
use super::loops::{AHEAD, prefetch, prefetch_row};

/// Entries whose addresses are worked out in one go.
const BATCH: usize = 256;

/// Work on two rows at a time.
pub trait RowWork {
    type Begun;

    /// # Safety
    /// Needs the instruction set, and two rows of the width that the work was made for.
    unsafe fn one(&mut self, entry: usize, rows: Rows);
    /// # Safety
    /// As for [`Self::one`], for each of four entries that share no row.
    unsafe fn begin_four(&mut self, entry: usize, rows: [Rows; 4]) -> Self::Begun;
    /// # Safety
    /// As for [`Self::begin_four`].
    unsafe fn finish_four(&mut self, begun: Self::Begun, rows: [Rows; 4]);
}

/// A user's row and an item's.
pub type Rows = (*mut f32, *mut f32);

/// Whether two of four entries have the same user or the same item. It may say yes wrongly.
#[inline(always)]
fn may_share_a_row(users: [u32; 4], items: [u32; 4]) -> bool {
    #[cfg(target_arch = "x86_64")]
    // SAFETY: every x86-64 processor has SSE2, and each load is of one array.
    unsafe {
        use std::arch::x86_64::*;
        // Compared by their low 16 bits, which are all that most stripes have.
        let (users, items) = (_mm_loadu_si128(users.as_ptr().cast()), _mm_loadu_si128(items.as_ptr().cast()));
        let both = _mm_xor_si128(_mm_and_si128(users, _mm_set1_epi32(0xffff)), _mm_slli_epi32::<16>(items));
        let (next, opposite) =
            (_mm_shuffle_epi32::<0b00_11_10_01>(both), _mm_shuffle_epi32::<0b01_00_11_10>(both));
        _mm_movemask_epi8(_mm_or_si128(_mm_cmpeq_epi16(both, next), _mm_cmpeq_epi16(both, opposite))) != 0
    }
    #[cfg(not(target_arch = "x86_64"))]
    [users, items]
        .into_iter()
        .any(|[a, b, c, d]| (a == b) | (a == c) | (a == d) | (b == c) | (b == d) | (c == d))
}

/// Takes `work` through the entries in order, fetching rows and the `upcoming` bytes ahead.
///
/// # Safety
/// As for [`super::loops::Job::run`].
#[inline(always)]
pub unsafe fn walk(
    work: &mut impl RowWork,
    (users, items): (&mut [f32], &mut [f32]),
    width: usize,
    pairs: Pairs,
    upcoming: [&[u8]; 3],
) {
    let (users, items) = (users.as_mut_ptr(), items.as_mut_ptr());
    // Whole addresses, worked out in vector code: the loop below is short of address units.
    let mut addresses = [[MaybeUninit::<*mut f32>::uninit(); BATCH + AHEAD]; 2];
    let strides = upcoming.map(|bytes| bytes.len() / (pairs.users.len() / 4).max(1));
    let mut upcoming = upcoming.map(<[u8]>::as_ptr);
    for (batch, (user_rows, item_rows)) in
        pairs.users.chunks(BATCH).zip(pairs.items.chunks(BATCH)).enumerate()
    {
        for (addresses, (table, rows)) in addresses.iter_mut().zip([(users, user_rows), (items, item_rows)]) {
            for (address, &row) in addresses.iter_mut().zip(rows) {
                address.write(table.wrapping_add(row as usize * usize::from(width as u16)));
            }
            addresses[rows.len()..rows.len() + AHEAD].fill(MaybeUninit::new(table));
        }
        // SAFETY: `at` is less than `AHEAD` past the last entry, and those addresses were written.
        let rows = |at: usize| unsafe {
            (addresses[0].get_unchecked(at).assume_init(), addresses[1].get_unchecked(at).assume_init())
        };
        let (first, mut at) = (batch * BATCH, 0);
        // SAFETY: the caller's promises, and `at` lies in the batch.
        unsafe {
            while at + 4 <= user_rows.len() {
                // A macro, since a closure that is used twice would not be inlined.
                macro_rules! fetch {
                    () => {
                        for ahead in at + AHEAD..at + AHEAD + 4 {
                            prefetch_row(rows(ahead).0, width);
                            prefetch_row(rows(ahead).1, width);
                        }
                        for (line, stride) in upcoming.iter_mut().zip(strides) {
                            prefetch(*line);
                            *line = line.wrapping_add(stride);
                        }
                    };
                }
                if may_share_a_row(*user_rows.as_ptr().add(at).cast(), *item_rows.as_ptr().add(at).cast()) {
                    fetch!();
                    for at in at..at + 4 {
                        work.one(first + at, rows(at));
                    }
                } else {
                    let four = [rows(at), rows(at + 1), rows(at + 2), rows(at + 3)];
                    let begun = work.begin_four(first + at, four);
                    // Here, the fetching fills the wait for the dot products.
                    fetch!();
                    work.finish_four(begun, four);
                }
                at += 4;
            }
            for at in at..user_rows.len() {
                work.one(first + at, rows(at));
            }
        }
    }
}
