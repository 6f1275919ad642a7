//! The one-file form of models and checkpoints. `docs/formats.md` gives the layout.

use std::collections::BTreeMap;
use std::fs::File;
use std::io::{self, BufWriter, Write};
use std::ops::Range;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use arrow_buffer::{ArrowNativeType, Buffer, ScalarBuffer};
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

use crate::base::error::At;
use crate::base::files::{self, Digesting, Stamp};
use crate::sys::{Mapped, ReadAt};
use crate::{Error, Result};

const _: () = assert!(cfg!(target_endian = "little"), "the file formats are little-endian");

/// The highest that can be read.
const VERSION: u32 = 4;
const ALIGNMENT: u64 = 64;
/// The magic bytes and the version.
const HEAD: usize = 12;
/// The directory's length and the checksum.
const TAIL: usize = 12;

pub struct Kind {
    pub name: &'static str,
    pub magic: [u8; 8],
}

#[derive(Serialize, Deserialize)]
struct Directory<H> {
    header: H,
    sections: BTreeMap<String, Range<u64>>,
}

/// Writes sections one after another, then the header that describes them.
pub struct Writer<W: Write> {
    sink: BufWriter<Digesting<W>>,
    position: u64,
    sections: BTreeMap<String, Range<u64>>,
    open: Option<(String, u64)>,
    path: PathBuf,
}

impl<W: Write> Writer<W> {
    /// `version` is the lowest that no earlier gmpl misreads. `path` is only for messages.
    pub fn new(sink: W, kind: &Kind, version: u32, path: &Path) -> Result<Self> {
        let sink = BufWriter::with_capacity(1 << 18, Digesting::new(sink));
        let mut writer =
            Self { sink, position: 0, sections: BTreeMap::new(), open: None, path: path.to_owned() };
        writer.put(&kind.magic)?;
        writer.put(&[version])?;
        Ok(writer)
    }

    pub fn begin(&mut self, section: &str) -> Result<()> {
        self.close();
        let padding = self.position.next_multiple_of(ALIGNMENT) - self.position;
        self.put(&[0_u8; ALIGNMENT as usize][..padding as usize])?;
        self.open = Some((section.to_owned(), self.position));
        Ok(())
    }

    pub fn has_begun(&self, section: &str) -> bool {
        self.sections.contains_key(section) || self.open.as_ref().is_some_and(|(name, _)| name == section)
    }

    pub fn put<T: bytemuck::Pod>(&mut self, values: &[T]) -> Result<()> {
        self.position += size_of_val(values) as u64;
        self.sink.write_all(bytemuck::cast_slice(values)).at("write", &self.path)
    }

    pub fn finish(mut self, header: &impl Serialize) -> Result<W> {
        self.close();
        let sections = std::mem::take(&mut self.sections);
        let directory = serde_json::to_vec(&Directory { header, sections }).at("write", &self.path)?;
        self.put(&directory)?;
        self.put(&[directory.len() as u64])?;
        let mut sink =
            self.sink.into_inner().map_err(io::IntoInnerError::into_error).at("write", &self.path)?;
        let crc = sink.take_crc();
        sink.write_all(&crc.to_le_bytes()).at("write", &self.path)?;
        Ok(sink.inner)
    }

    fn close(&mut self) {
        if let Some((name, start)) = self.open.take() {
            self.sections.insert(name, start..self.position);
        }
    }
}

struct Backing {
    file: File,
    map: Mapped,
    stamp: Stamp,
    length: u64,
    crc: u32,
}

/// A container whose checksum was found right. No length or offset in it is trusted.
pub struct Container {
    bytes: Buffer,
    /// The mapped file that has the bytes, perhaps as a section of another container.
    backing: Option<Arc<Backing>>,
    sections: BTreeMap<String, Range<u64>>,
    path: PathBuf,
    kind: &'static Kind,
}

impl Container {
    /// Maps an open file. `path` is only for messages.
    pub fn map<H: DeserializeOwned>(file: File, kind: &'static Kind, path: &Path) -> Result<(Self, H)> {
        let metadata = file.metadata().at("read", path)?;
        let mut head = [0; HEAD];
        let read = file.read_at(&mut head, 0).at("read", path)?;
        check_head(&head[..read], metadata.len(), kind, path)?;
        let crc = files::digest(&file, 0..metadata.len() - 4).at("read", path)?.crc;
        let map = Mapped::new(&file, 0..metadata.len()).at("read", path)?;
        let bytes = Buffer::from(map.bytes());
        let backing = Backing { file, map, stamp: Stamp::of(&metadata), length: metadata.len(), crc };
        Self::parse(bytes, crc, Some(Arc::new(backing)), kind, path)
    }

    pub fn from_bytes<H: DeserializeOwned>(
        bytes: &[u8],
        kind: &'static Kind,
        path: &Path,
    ) -> Result<(Self, H)> {
        check_head(bytes, bytes.len() as u64, kind, path)?;
        let crc = crc32fast::hash(&bytes[..bytes.len() - 4]);
        Self::parse(Buffer::from_slice_ref(bytes), crc, None, kind, path)
    }

    /// A container of the same kind that is one of this one's sections, and so has been checked with it.
    pub fn nested<H: DeserializeOwned>(&self, section: &str) -> Result<(Self, H)> {
        let bytes = self.section::<u8>(section, None)?.into_inner();
        check_head(&bytes, bytes.len() as u64, self.kind, &self.path)?;
        let crc = bytemuck::pod_read_unaligned(&bytes[bytes.len() - 4..]);
        Self::parse(bytes, crc, self.backing.clone(), self.kind, &self.path)
    }

    fn parse<H: DeserializeOwned>(
        bytes: Buffer,
        crc: u32,
        backing: Option<Arc<Backing>>,
        kind: &'static Kind,
        path: &Path,
    ) -> Result<(Self, H)> {
        let damaged = |cause: &str| Error::damaged(path, kind.name, cause);
        let (body, tail) = bytes.split_at(bytes.len() - TAIL);
        if tail[8..] != crc.to_le_bytes() {
            return Err(damaged("its checksum is wrong: it was cut short or altered"));
        }
        let start = (body.len() as u64).checked_sub(bytemuck::pod_read_unaligned(&tail[..8]));
        let start = start.ok_or_else(|| damaged("its directory is longer than the file"))?;
        let Directory { header, sections } =
            serde_json::from_slice(&body[start as usize..]).map_err(|error| damaged(&error.to_string()))?;
        if sections.values().any(|at| at.start > at.end || at.end > start || at.start % ALIGNMENT != 0) {
            return Err(damaged("a section lies outside the file"));
        }
        Ok((Self { bytes, backing, sections, path: path.to_owned(), kind }, header))
    }

    pub fn version(&self) -> u32 {
        bytemuck::pod_read_unaligned(&self.bytes[8..HEAD])
    }

    pub fn has(&self, section: &str) -> bool {
        self.sections.contains_key(section)
    }

    /// A section as numbers, without a copy. It must hold `length` of them, if that is given.
    pub fn section<T: ArrowNativeType>(&self, name: &str, length: Option<usize>) -> Result<ScalarBuffer<T>> {
        let at = self.sections.get(name).ok_or_else(|| self.damaged(format!("it has no section {name}")))?;
        let bytes = (at.end - at.start) as usize;
        if !bytes.is_multiple_of(size_of::<T>())
            || length.is_some_and(|length| length != bytes / size_of::<T>())
        {
            return Err(self.damaged(format!("section {name} has the wrong length")));
        }
        Ok(self.bytes.slice_with_length(at.start as usize, bytes).into())
    }

    /// The names of the sections, in the order of the file.
    pub fn section_names(&self) -> Vec<&str> {
        let mut names: Vec<&str> = self.sections.keys().map(String::as_str).collect();
        names.sort_by_key(|&name| self.sections[name].start);
        names
    }

    /// Writes one section to another container, with little of it resident at a time.
    pub fn copy_section(&self, name: &str, writer: &mut Writer<impl Write>) -> Result<()> {
        writer.begin(name)?;
        self.copy(&self.section::<u8>(name, None)?, writer)
    }

    /// Writes all of this container as a section of another.
    pub fn nest_in(&self, section: &str, writer: &mut Writer<impl Write>) -> Result<()> {
        writer.begin(section)?;
        self.copy(&self.bytes, writer)
    }

    fn copy(&self, bytes: &[u8], writer: &mut Writer<impl Write>) -> Result<()> {
        bytes.chunks(2 << 20).try_for_each(|part| {
            writer.put(part)?;
            self.release();
            Ok(())
        })
    }

    pub fn damaged(&self, cause: impl std::fmt::Display) -> Error {
        Error::damaged(&self.path, self.kind.name, cause)
    }

    pub fn bytes(&self) -> &[u8] {
        &self.bytes
    }

    /// Fails if the mapped file was overwritten in place. Call it before reading sections.
    pub fn check_unchanged(&self) -> Result<()> {
        let Some(Backing { file, stamp, length, crc, .. }) = self.backing.as_deref() else { return Ok(()) };
        let summed = 0..length - 4;
        let is_intact = || files::digest(file, summed).is_ok_and(|now| now.crc == *crc);
        let holds = stamp.holds(&file.metadata().at("read", &self.path)?, is_intact);
        if holds { Ok(()) } else { Err(files::changed(&self.path, self.kind.name)) }
    }

    /// Takes a mapped file's pages out of resident memory.
    pub fn release(&self) {
        if let Some(backing) = &self.backing {
            backing.map.release(&backing.file);
        }
    }

    pub fn save(&self, target: &Path) -> Result<()> {
        self.check_unchanged()?;
        files::replace(target, |file| {
            self.bytes.chunks(8 << 20).try_for_each(|part| {
                file.write_all(part).at("write", target)?;
                self.release();
                Ok(())
            })
        })
    }
}

fn check_head(head: &[u8], length: u64, kind: &Kind, path: &Path) -> Result<()> {
    let known = head.len().min(kind.magic.len());
    if head[..known] != kind.magic[..known] {
        let (path, name) = (path.display(), kind.name);
        return Err(Error::Format(format!(
            "{path}: this is not a gmpl {name}; give the path of a {name} that gmpl wrote"
        )));
    }
    if head.len() < HEAD || length < (HEAD + TAIL) as u64 {
        return Err(Error::damaged(path, kind.name, "it is empty or cut short"));
    }
    match bytemuck::pod_read_unaligned(&head[8..HEAD]) {
        version if version > VERSION => Err(Error::newer(path, kind.name, version, VERSION)),
        _ => Ok(()),
    }
}
