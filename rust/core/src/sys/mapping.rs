//! Memory mapping.

use std::fs::File;
use std::io;
use std::ops::{Deref, DerefMut, Range};
use std::path::Path;
use std::sync::{Arc, PoisonError, RwLock, RwLockReadGuard, RwLockWriteGuard};

use arrow_array::LargeStringArray;
use arrow_buffer::{Buffer, OffsetBuffer, ScalarBuffer};
use bytes::Bytes;
use memmap2::{Mmap, MmapMut, MmapOptions, MmapRaw};

use super::os;

/// A fault may map a whole huge page, so pages are released in steps of that size.
pub const HUGE_PAGE: usize = 2 << 20;

/// Some bytes of a mapping, and where they lie in its file.
#[cfg_attr(windows, expect(dead_code, reason = "Windows needs no file to release pages"))]
pub(super) struct Pages<'a> {
    pub start: *const u8,
    pub bytes: usize,
    pub file: &'a File,
    pub offset: u64,
}

/// What a mapping allows.
#[derive(Clone, Copy)]
pub(super) enum Access {
    Read,
    ReadAndWrite,
}

/// A read-only mapping of part of a file.
#[derive(Clone)]
pub struct Mapped {
    map: Arc<Mmap>,
    offset: u64,
}

impl AsRef<[u8]> for Mapped {
    fn as_ref(&self) -> &[u8] {
        &self.map
    }
}

impl Mapped {
    /// Maps `range`, which must lie inside the file: touching a page past its end is a SIGBUS.
    pub fn new(file: &File, range: Range<u64>) -> io::Result<Self> {
        if range.start > range.end || file.metadata()?.len() < range.end {
            return Err(io::Error::new(io::ErrorKind::UnexpectedEof, "the file is cut short"));
        }
        let mut options = MmapOptions::new();
        options.offset(range.start).len((range.end - range.start) as usize);
        // SAFETY: gmpl never rewrites a file in place. Should another program do so, the bytes are
        // still only read as numbers, and the kernel checks every index before it uses it.
        Ok(Self { map: Arc::new(unsafe { options.map(file)? }), offset: range.start })
    }

    pub fn bytes(&self) -> Bytes {
        Bytes::from_owner(self.clone())
    }

    /// Maps the first `bytes` in one call rather than fault by fault.
    pub fn populate(&self, bytes: usize) {
        os::populate(&self.map, bytes.min(self.map.len()));
    }

    /// Takes the pages out of this process's resident memory. `file` is the one that was mapped.
    pub fn release(&self, file: &File) {
        let pages = Pages { start: self.map.as_ptr(), bytes: self.map.len(), file, offset: self.offset };
        // SAFETY: they are this mapping's, which is shared with the file.
        unsafe { os::release(&pages, Access::Read) };
    }
}

/// Mapped text as strings, if it is sound. It is checked part by part, with a call of `release`
/// after each, since Arrow's own check would make all of it resident.
pub fn strings(offsets: ScalarBuffer<i64>, text: Buffer, release: impl Fn()) -> Option<LargeStringArray> {
    let mut released_at = 0;
    for (index, ends) in offsets.windows(2).enumerate() {
        let (start, end) = (usize::try_from(ends[0]).ok()?, usize::try_from(ends[1]).ok()?);
        let bytes = text.get(start..end)?;
        if !bytes.is_ascii() && std::str::from_utf8(bytes).is_err() {
            return None;
        }
        if end + index * 8 > released_at + HUGE_PAGE {
            released_at = end + index * 8;
            release();
        }
    }
    // SAFETY: the offsets start at 0, never fall, lie within the text, and bound valid UTF-8.
    (offsets.first() == Some(&0))
        .then(|| unsafe { LargeStringArray::new_unchecked(OffsetBuffer::new_unchecked(offsets), text, None) })
}

/// Floats in stripes that threads lock one at a time, in memory or in a temporary file.
pub struct Striped {
    map: MmapRaw,
    stripes: Vec<(Range<usize>, RwLock<()>)>,
    file: Option<File>,
}

/// A locked stripe. One that lives in a file leaves resident memory when unlocked.
pub struct Stripe<'a, Guard> {
    owner: &'a Striped,
    floats: Range<usize>,
    _guard: Guard,
}

pub type StripeRef<'a> = Stripe<'a, RwLockReadGuard<'a, ()>>;
pub type StripeMut<'a> = Stripe<'a, RwLockWriteGuard<'a, ()>>;

impl Striped {
    /// Zeroed stripes of the given numbers of floats, in a file under `folder` if there is one.
    /// Unless they are `packed`, each starts on a cache line that no other thread's stripe shares.
    pub fn new(
        lengths: impl Iterator<Item = usize>,
        packed: bool,
        folder: Option<&Path>,
    ) -> io::Result<Self> {
        let mut end = 0_usize;
        let stripes: Vec<_> = lengths
            .map(|length| {
                let start = if packed { end } else { end.next_multiple_of(32) };
                end = start + length;
                (start..end, RwLock::new(()))
            })
            .collect();
        let bytes = (end * 4).max(1);
        let file = folder.map(tempfile::tempfile_in).transpose()?;
        let map = match &file {
            Some(file) => {
                // Reserved now: a full disk under a mapped write would be a SIGBUS.
                os::preallocate(file, bytes as u64)?;
                MmapRaw::map_raw(file)?
            }
            None => {
                let map = MmapMut::map_anon(if bytes < HUGE_PAGE / 4 {
                    bytes
                } else {
                    bytes.next_multiple_of(HUGE_PAGE)
                })?;
                #[cfg(target_os = "linux")]
                let _ = map.advise(memmap2::Advice::HugePage);
                map.into()
            }
        };
        Ok(Self { map, stripes, file })
    }

    /// How many there are.
    pub fn stripes(&self) -> usize {
        self.stripes.len()
    }

    /// Waits for any writer of the stripe.
    pub fn read(&self, stripe: usize) -> StripeRef<'_> {
        let (floats, lock) = &self.stripes[stripe];
        Stripe {
            owner: self,
            floats: floats.clone(),
            _guard: lock.read().unwrap_or_else(PoisonError::into_inner),
        }
    }

    /// All the stripes at once, or `None` if they are in a file and so must not all be resident.
    pub(crate) fn read_all(&self) -> Option<Stripe<'_, Vec<StripeRef<'_>>>> {
        let floats = 0..self.stripes.last().map_or(0, |(floats, _)| floats.end);
        let guards = || (0..self.stripes()).map(|stripe| self.read(stripe)).collect();
        self.file.is_none().then(|| Stripe { owner: self, floats, _guard: guards() })
    }

    /// Waits until no other thread holds the stripe.
    pub fn write(&self, stripe: usize) -> StripeMut<'_> {
        let (floats, lock) = &self.stripes[stripe];
        Stripe {
            owner: self,
            floats: floats.clone(),
            _guard: lock.write().unwrap_or_else(PoisonError::into_inner),
        }
    }
}

impl<Guard> Stripe<'_, Guard> {
    fn pointer(&self) -> *mut f32 {
        self.owner.map.as_mut_ptr().cast::<f32>().wrapping_add(self.floats.start)
    }
}

impl<Guard> Deref for Stripe<'_, Guard> {
    type Target = [f32];

    fn deref(&self) -> &[f32] {
        // SAFETY: the range lies in the mapping, and the lock of each stripe that it overlaps is held.
        unsafe { std::slice::from_raw_parts(self.pointer(), self.floats.len()) }
    }
}

impl DerefMut for StripeMut<'_> {
    fn deref_mut(&mut self) -> &mut [f32] {
        // SAFETY: as for `deref`, and the lock is held for writing.
        unsafe { std::slice::from_raw_parts_mut(self.pointer(), self.floats.len()) }
    }
}

impl<Guard> Drop for Stripe<'_, Guard> {
    fn drop(&mut self) {
        if let Some(file) = &self.owner.file {
            let start = (self.floats.start * 4).saturating_sub(HUGE_PAGE);
            let end = (self.floats.end * 4 + HUGE_PAGE).min(self.owner.map.len());
            let address = self.owner.map.as_ptr().wrapping_add(start);
            let pages = Pages { start: address, bytes: end - start, file, offset: start as u64 };
            // SAFETY: the mapping is shared with the file, so released pages keep what was written,
            // those of a neighbouring stripe in use included.
            unsafe { os::release(&pages, Access::ReadAndWrite) };
        }
    }
}
