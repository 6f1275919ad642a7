//! Windows. Each function means what its namesake in `unix.rs` does.

use std::fs::{self, File, TryLockError};
use std::io::{self, ErrorKind};
use std::ops::Range;
use std::os::windows::ffi::OsStrExt;
use std::os::windows::fs::FileExt;
use std::os::windows::io::AsRawHandle;
use std::path::Path;
use std::ptr::null_mut;

use memmap2::Mmap;
use winapi_util::Handle;
use winapi_util::file::{Information, information};
use winapi_util::sysinfo::{ComputerNameKind, get_computer_name};
use windows_sys::Win32::Foundation::ERROR_LOCK_VIOLATION;
use windows_sys::Win32::Storage::FileSystem::{
    GetDiskFreeSpaceExW, LOCKFILE_EXCLUSIVE_LOCK, LOCKFILE_FAIL_IMMEDIATELY, LockFileEx,
};
use windows_sys::Win32::System::IO::OVERLAPPED;
use windows_sys::Win32::System::Memory::VirtualUnlock;

use super::mapping::{Access, Pages};

/// How many replaced versions of one file may still be in use.
const MOST_SET_ASIDE: usize = 100;

/// Unlike Unix's, these move the file's cursor, so a file must be whole before it is read.
pub(crate) trait ReadAt {
    fn read_at(&self, buffer: &mut [u8], offset: u64) -> io::Result<usize>;

    fn read_exact_at(&self, buffer: &mut [u8], offset: u64) -> io::Result<()> {
        let mut filled = 0;
        while filled < buffer.len() {
            match self.read_at(&mut buffer[filled..], offset + filled as u64)? {
                0 => return Err(ErrorKind::UnexpectedEof.into()),
                read => filled += read,
            }
        }
        Ok(())
    }
}

impl ReadAt for File {
    fn read_at(&self, buffer: &mut [u8], offset: u64) -> io::Result<usize> {
        self.seek_read(buffer, offset)
    }
}

fn information_at(path: &Path) -> io::Result<Information> {
    information(Handle::from_path_any(path)?)
}

pub(crate) fn is_named(file: &File, path: &Path) -> bool {
    let identity = |file: Information| (file.volume_serial_number(), file.file_index());
    matches!((information(file).map(identity), information_at(path).map(identity)), (Ok(a), Ok(b)) if a == b)
}

pub(crate) fn share_a_disk(a: &Path, b: &Path) -> bool {
    let disk = |path| information_at(path).map(|file| file.volume_serial_number());
    matches!((disk(a), disk(b)), (Ok(a), Ok(b)) if a == b)
}

pub(crate) fn free_bytes(folder: &Path) -> Option<u64> {
    // A network folder's name must end in a separator.
    let name: Vec<u16> = folder.join("").as_os_str().encode_wide().chain([0]).collect();
    let (mut free, mut total) = (0, 0);
    // SAFETY: the name ends in a zero, and each result is either ours to write or null.
    let told = unsafe { GetDiskFreeSpaceExW(name.as_ptr(), &mut free, &mut total, null_mut()) };
    (told != 0 && total > 0).then_some(free)
}

/// A folder inherits its parent's rights, and the usual temporary folder is the user's own.
pub(crate) fn make_private(_folder: &mut tempfile::Builder) {}

pub(crate) fn host_identity() -> Vec<u8> {
    get_computer_name(ComputerNameKind::PhysicalDnsFullyQualified).unwrap_or_default().into_encoded_bytes()
}

/// Nobody else can read what is locked, so the lock is on one byte far past any file's end.
fn lock_far_byte(file: &File, flags: u32) -> io::Result<()> {
    let mut place = OVERLAPPED::default();
    place.Anonymous.Anonymous.OffsetHigh = 1 << 30;
    // SAFETY: the handle is open and synchronous, so the call is done with `place` when it returns.
    match unsafe { LockFileEx(file.as_raw_handle(), LOCKFILE_EXCLUSIVE_LOCK | flags, 0, 1, 0, &mut place) } {
        0 => Err(io::Error::last_os_error()),
        _ => Ok(()),
    }
}

pub(crate) fn lock(file: &File) -> io::Result<()> {
    lock_far_byte(file, 0)
}

pub(crate) fn try_lock(file: &File) -> Result<(), TryLockError> {
    lock_far_byte(file, LOCKFILE_FAIL_IMMEDIATELY).map_err(|error| match error.raw_os_error() {
        Some(code) if code == ERROR_LOCK_VIOLATION as i32 => TryLockError::WouldBlock,
        _ => TryLockError::Error(error),
    })
}

/// A file that is in use, as a loaded model's is, can be renamed even where it cannot be replaced.
pub(crate) fn rename_over(new: &Path, target: &Path) -> io::Result<()> {
    // Fixed names, so that what could not be removed goes once it is no longer in use.
    let names = || (0..MOST_SET_ASIDE).map(|number| new.with_extension(format!("replaced{number}")));
    for aside in names() {
        let _ = fs::remove_file(aside);
    }
    let refusal = match fs::rename(new, target) {
        Err(error) if error.kind() == ErrorKind::PermissionDenied => error,
        result => return result,
    };
    let aside = names().find(|aside| fs::rename(target, aside).is_ok()).ok_or(refusal)?;
    let renamed = fs::rename(new, target);
    let _ = if renamed.is_ok() { fs::remove_file(aside) } else { fs::rename(aside, target) };
    renamed
}

pub(crate) fn sync(file: &File) -> io::Result<()> {
    file.sync_all()
}

/// Files are not sparse here unless they ask to be, so a length takes its room.
pub(super) fn preallocate(file: &File, bytes: u64) -> io::Result<()> {
    file.set_len(bytes)
}

pub(crate) fn read_ahead(_file: &File, _range: Range<u64>) {}

pub(super) fn populate(_map: &Mmap, _bytes: usize) {}

/// Unlocking pages that are not locked takes them out of the working set, and reports an error.
///
/// # Safety
/// Only Unix's has a condition.
pub(super) unsafe fn release(pages: &Pages, _access: Access) {
    // SAFETY: it neither reads nor changes the memory.
    unsafe { VirtualUnlock(pages.start.cast(), pages.bytes) };
}

pub(crate) fn return_freed_memory() {}
