//! Linux and macOS.

use std::fs::{self, File, Permissions, TryLockError};
use std::io::{self, Read};
use std::ops::Range;
use std::os::fd::AsRawFd;
pub(crate) use std::os::unix::fs::FileExt as ReadAt;
use std::os::unix::fs::{MetadataExt, PermissionsExt};
use std::path::Path;

use memmap2::{Advice, Mmap};
use rustix::io::Errno;

use super::mapping::{Access, Pages};

/// Whether `path` still names the open `file`.
pub(crate) fn is_named(file: &File, path: &Path) -> bool {
    matches!((file.metadata(), fs::metadata(path)), (Ok(a), Ok(b)) if (a.dev(), a.ino()) == (b.dev(), b.ino()))
}

pub(crate) fn share_a_disk(a: &Path, b: &Path) -> bool {
    matches!((fs::metadata(a), fs::metadata(b)), (Ok(a), Ok(b)) if a.dev() == b.dev())
}

/// `None` where the file system does not tell.
pub(crate) fn free_bytes(folder: &Path) -> Option<u64> {
    let disk = rustix::fs::statvfs(folder).ok().filter(|disk| disk.f_blocks > 0)?;
    Some(disk.f_bavail.saturating_mul(disk.f_frsize))
}

/// Has a folder made that only its owner may enter.
pub(crate) fn make_private(folder: &mut tempfile::Builder) {
    folder.permissions(Permissions::from_mode(0o700));
}

/// What tells this host from others that share a disk with it.
pub(crate) fn host_identity() -> Vec<u8> {
    [&fs::read("/etc/machine-id").unwrap_or_default(), rustix::system::uname().nodename().to_bytes()].concat()
}

/// Waits for a lock that lasts until the file is closed, and keeps nobody from reading it.
pub(crate) fn lock(file: &File) -> io::Result<()> {
    file.lock()
}

pub(crate) fn try_lock(file: &File) -> Result<(), TryLockError> {
    file.try_lock()
}

/// Gives `new` the name `target`. Whoever has the earlier file open or mapped goes on reading it.
pub(crate) fn rename_over(new: &Path, target: &Path) -> io::Result<()> {
    fs::rename(new, target)
}

/// Puts a file on the disk. On macOS `sync_all` is a full sync, which network disks refuse.
pub(crate) fn sync(file: &File) -> io::Result<()> {
    or_if_unsupported(file.sync_all(), || Ok(rustix::fs::fsync(file)?))
}

/// Takes the room for an empty file's first `bytes` on the disk.
pub(super) fn preallocate(mut file: &File, bytes: u64) -> io::Result<()> {
    let reserved = rustix::fs::fallocate(file, rustix::fs::FallocateFlags::empty(), 0, bytes);
    or_if_unsupported(reserved.map_err(Into::into), || {
        io::copy(&mut io::repeat(0).take(bytes), &mut file).map(drop)
    })
}

/// Falls back only where the file system lacks a call: a failing or full disk stays an error.
fn or_if_unsupported(result: io::Result<()>, fallback: impl FnOnce() -> io::Result<()>) -> io::Result<()> {
    let unsupported = [Errno::NOTSUP, Errno::OPNOTSUPP, Errno::NOTTY, Errno::INVAL, Errno::NOSYS];
    match result.as_ref().err().and_then(Errno::from_io_error) {
        Some(errno) if unsupported.contains(&errno) => fallback(),
        _ => result,
    }
}

/// Asks the system to start reading `range` of a file.
pub(crate) fn read_ahead(file: &File, range: Range<u64>) {
    // Linux cuts one request down to the device's read-ahead size, which is at least this.
    #[cfg(target_os = "linux")]
    for start in range.clone().step_by(1 << 17) {
        let length = std::num::NonZeroU64::new((range.end - start).min(1 << 17));
        let _ = rustix::fs::fadvise(file, start, length, rustix::fs::Advice::WillNeed);
    }
    #[cfg(not(target_os = "linux"))]
    let _ = (file, range);
}

pub(super) fn populate(map: &Mmap, bytes: usize) {
    #[cfg(target_os = "linux")]
    let advice = Advice::PopulateRead;
    #[cfg(not(target_os = "linux"))]
    let advice = Advice::WillNeed;
    let _ = map.advise_range(advice, 0, bytes);
}

/// Takes pages out of this process's resident memory. Other threads may be using them meanwhile.
///
/// # Safety
/// They must be mapped with `access`, and shared with their file, or what was written is lost.
pub(super) unsafe fn release(pages: &Pages, access: Access) {
    // SAFETY: the caller's promise. The pages come back the same from the file.
    unsafe {
        if cfg!(target_os = "linux") {
            let whole = from_page_start(pages);
            libc::madvise(whole.start.cast_mut().cast(), whole.bytes, libc::MADV_DONTNEED);
        } else {
            map_again(pages, access);
        }
    }
}

/// On macOS `MADV_DONTNEED` leaves pages resident. A new mapping has none, and takes the place of
/// the old one in a single step.
///
/// # Safety
/// As for `release`.
unsafe fn map_again(pages: &Pages, access: Access) {
    let Pages { start, bytes, file, offset } = from_page_start(pages);
    let protection = match access {
        Access::Read => libc::PROT_READ,
        Access::ReadAndWrite => libc::PROT_READ | libc::PROT_WRITE,
    };
    let (flags, offset) = (libc::MAP_SHARED | libc::MAP_FIXED, offset as libc::off_t);
    // SAFETY: the same addresses get the same bytes of the same file.
    unsafe { libc::mmap(start.cast_mut().cast(), bytes, protection, flags, file.as_raw_fd(), offset) };
}

/// The system takes only the start of a page, and a mapping always includes that.
fn from_page_start<'a>(pages: &Pages<'a>) -> Pages<'a> {
    // SAFETY: it takes no pointer.
    let page_size = unsafe { libc::sysconf(libc::_SC_PAGESIZE) } as usize;
    let before = pages.start.addr() % page_size;
    Pages {
        start: pages.start.wrapping_sub(before),
        bytes: pages.bytes + before,
        file: pages.file,
        offset: pages.offset - before as u64,
    }
}

/// Hands memory that glibc has freed but kept back to the system, where the plans assume it is.
pub(crate) fn return_freed_memory() {
    #[cfg(all(target_os = "linux", target_env = "gnu"))]
    {
        // SAFETY: it takes no pointer, and may be called from any thread at any time.
        unsafe extern "C" {
            safe fn malloc_trim(pad: usize) -> i32;
        }
        malloc_trim(0);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// How many of the pages from `start` on this process has in memory.
    #[cfg(target_os = "linux")]
    fn resident_pages(start: *const u8, count: usize) -> usize {
        // SAFETY: it takes no pointer.
        let page_size = unsafe { libc::sysconf(libc::_SC_PAGESIZE) } as usize;
        let mut entries = vec![0_u64; count];
        let (pagemap, first) = (File::open("/proc/self/pagemap").unwrap(), start.addr() / page_size);
        pagemap.read_exact_at(bytemuck::cast_slice_mut(&mut entries), 8 * first as u64).unwrap();
        entries.iter().filter(|&entry| entry >> 63 == 1).count()
    }

    #[test]
    #[cfg(target_os = "linux")]
    fn either_way_to_release_pages_frees_them_and_keeps_what_was_written() {
        const BYTES: usize = 1 << 20;
        const SKIPPED: usize = 70_001;
        for way in [release, map_again] {
            let file = tempfile::tempfile().unwrap();
            file.set_len(BYTES as u64).unwrap();
            // SAFETY: nothing else has the file.
            let mut map = unsafe { memmap2::MmapMut::map_mut(&file) }.unwrap();
            let written: Vec<u8> = (0..BYTES).map(|at| (at % 251) as u8).collect();
            map.copy_from_slice(&written);
            let start = map[SKIPPED..].as_ptr();
            assert_eq!(resident_pages(start, 8), 8);
            let pages = Pages { start, bytes: BYTES - SKIPPED, file: &file, offset: SKIPPED as u64 };
            // SAFETY: they are mapped for writing, and shared with the file.
            unsafe { way(&pages, Access::ReadAndWrite) };
            assert_eq!(resident_pages(start, 8), 0);
            assert!(*map == *written);
            map[BYTES - 1] = 255;
            let mut last = [0];
            file.read_exact_at(&mut last, BYTES as u64 - 1).unwrap();
            assert_eq!(last, [255]);
        }
    }

    #[test]
    fn a_refused_call_falls_back_and_a_failing_disk_does_not() {
        let after = |errno: Errno| or_if_unsupported(Err(errno.into()), || Ok(()));
        assert!([Errno::NOTSUP, Errno::NOTTY, Errno::INVAL].into_iter().all(|errno| after(errno).is_ok()));
        assert!([Errno::IO, Errno::NOSPC, Errno::DQUOT].into_iter().all(|errno| after(errno).is_err()));
        assert!(or_if_unsupported(Err(Errno::NOTSUP.into()), || Err(Errno::IO.into())).is_err());
        assert!(or_if_unsupported(Ok(()), || Err(Errno::IO.into())).is_ok());
    }
}
