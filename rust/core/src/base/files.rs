//! Writing files so that a failure loses nothing, and checking that they stay as written.

use std::ffi::OsString;
use std::fs::{self, File, Metadata, OpenOptions};
use std::io::{self, BufWriter, Read, Write};
use std::path::Path;
use std::sync::Mutex;

use serde::{Deserialize, Serialize};

use crate::base::context::lock;
use crate::base::error::At;
use crate::sys::{self, ReadAt};
use crate::{Error, Result};

/// Opens a lock file without emptying it.
pub fn open_lock(path: &Path) -> io::Result<File> {
    OpenOptions::new().read(true).write(true).create(true).truncate(false).open(path)
}

/// Writes beside `target` and renames, so that the earlier file survives any failure.
pub fn replace(target: &Path, write: impl FnOnce(&mut File) -> Result<()>) -> Result<()> {
    // Through a link, so that the link stays one.
    let resolved = fs::canonicalize(target).unwrap_or_else(|_| target.to_owned());
    let earlier = fs::metadata(&resolved).ok();
    let name = match (&earlier, resolved.file_name()) {
        (Some(found), _) if found.is_dir() => Err(io::ErrorKind::IsADirectory.into()),
        (Some(found), _) if !found.is_file() => {
            Err(io::Error::other("it is no regular file; give the path of one"))
        }
        (_, name) => name.ok_or(io::Error::from(io::ErrorKind::IsADirectory)),
    };
    // One fixed name, held under a lock: a killed writer's leftover is reused by the next.
    let mut partial = OsString::from(".");
    partial.push(name.at("write", target)?);
    partial.push(".partial");
    let partial = resolved.with_file_name(partial);
    let mut file = loop {
        let file = open_lock(&partial).at("write", target)?;
        // Some network file systems have no locks; a lone writer must still succeed there.
        if sys::lock(&file).is_err() || sys::is_named(&file, &partial) {
            break file;
        }
    };
    let written = (|| {
        file.set_len(0).at("write", target)?;
        if let Some(earlier) = earlier {
            let _ = file.set_permissions(earlier.permissions());
        }
        write(&mut file)?;
        sys::sync(&file).at("write", target)?;
        sys::rename_over(&partial, &resolved).at("write", target)?;
        sync_parent(&resolved);
        Ok(())
    })();
    if written.is_err() {
        let _ = fs::remove_file(&partial);
    }
    written
}

/// Makes the names in `path`'s folder survive a power cut, on the file systems that can.
pub fn sync_parent(path: &Path) {
    let folder = path.parent().filter(|folder| !folder.as_os_str().is_empty()).unwrap_or(Path::new("."));
    let _ = File::open(folder).and_then(|folder| sys::sync(&folder));
}

/// Refuses work that is known not to fit on the disk under `folder`.
pub fn require_space(folder: &Path, bytes: u64) -> Result<()> {
    let Some(free) = sys::free_bytes(folder).filter(|&free| free < bytes) else { return Ok(()) };
    let cause = format!("about {} MiB are needed and {} MiB are free", bytes.div_ceil(1 << 20), free >> 20);
    Err(io::Error::new(io::ErrorKind::StorageFull, cause)).at("write", folder)
}

/// A file's length and time of change, to notice that it was altered while in use.
pub struct Stamp {
    length: u64,
    modified: Mutex<Option<std::time::SystemTime>>,
}

impl Stamp {
    pub fn of(metadata: &Metadata) -> Self {
        Self { length: metadata.len(), modified: Mutex::new(metadata.modified().ok()) }
    }

    /// Whether the file is as it was. `touch` and backups change the time alone, so after a new
    /// time the checksums decide, by way of `is_intact`.
    pub fn holds(&self, now: &Metadata, is_intact: impl FnOnce() -> bool) -> bool {
        let modified = now.modified().ok();
        let known = *lock(&self.modified);
        let holds = now.len() == self.length && (modified == known || is_intact());
        if holds {
            *lock(&self.modified) = modified;
        }
        holds
    }
}

/// The length and CRC-32 of some bytes.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Digest {
    pub bytes: u64,
    pub crc: u32,
}

/// A writer that sums what passes through it.
pub struct Digesting<W> {
    pub inner: W,
    bytes: u64,
    hasher: crc32fast::Hasher,
}

impl<W> Digesting<W> {
    pub fn new(inner: W) -> Self {
        Self { inner, bytes: 0, hasher: crc32fast::Hasher::new() }
    }

    pub fn position(&self) -> u64 {
        self.bytes
    }

    /// The CRC-32 of what was written since the last call.
    pub fn take_crc(&mut self) -> u32 {
        std::mem::take(&mut self.hasher).finalize()
    }

    pub fn digest(&mut self) -> Digest {
        Digest { bytes: self.bytes, crc: self.take_crc() }
    }
}

impl<W: Write> Write for Digesting<W> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        let written = self.inner.write(bytes)?;
        self.hasher.update(&bytes[..written]);
        self.bytes += written as u64;
        Ok(written)
    }

    fn flush(&mut self) -> io::Result<()> {
        self.inner.flush()
    }
}

/// Writes a file in pieces of one size, a power of two. The page cache can then hold it in large
/// pages, which take far less time to fill, map and free.
pub struct AlignedWriter(BufWriter<File>);

impl AlignedWriter {
    pub fn new(file: File, piece_bytes: usize) -> Self {
        Self(BufWriter::with_capacity(piece_bytes, file))
    }

    pub fn file(&self) -> &File {
        self.0.get_ref()
    }
}

impl Write for AlignedWriter {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        let room = self.0.capacity() - self.0.buffer().len() % self.0.capacity();
        self.0.write(&bytes[..bytes.len().min(room)])
    }

    fn flush(&mut self) -> io::Result<()> {
        self.0.flush()
    }
}

/// Reads a file from some place on without moving its cursor, which forked processes share.
struct ReadFrom<'a>(&'a File, u64);

impl Read for ReadFrom<'_> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let read = self.0.read_at(buffer, self.1)?;
        self.1 += read as u64;
        Ok(read)
    }
}

/// Sums some bytes of a file by reading them, since mapping would make them resident.
pub fn digest(file: &File, bytes: std::ops::Range<u64>) -> io::Result<Digest> {
    let part = ReadFrom(file, bytes.start).take(bytes.end - bytes.start);
    let mut sink = Digesting::new(io::sink());
    io::copy(&mut io::BufReader::with_capacity(1 << 18, part), &mut sink)?;
    Ok(sink.digest())
}

/// The error for a file that is no longer what was opened.
pub fn changed(path: &Path, kind: &str) -> Error {
    let path = path.display();
    Error::Format(format!("{path}: this {kind} was changed or removed while in use; open it again"))
}
