//! A grid of blocks on disk, a file for each user stripe: loading and checking them.

use std::fs::{self, File};
use std::io;
use std::ops::Range;
use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use arrow_buffer::{Buffer, MutableBuffer};
use bytes::Bytes;

use super::block::Block;
use super::encoding::{Decoder, Encoding};
use super::layout::Layout;
use super::stripe_file::{BlockRecord, FileRecord, Shape};
use crate::base::Scratch;
use crate::base::error::At;
use crate::base::files::{self, Stamp};
use crate::budget::{ColumnSet, Outline};
use crate::sys::{self, Mapped, ReadAt};
use crate::{Error, Result};

/// A block of up to so many bytes is copied from its file in less time than it is mapped and unmapped.
const MOST_COPIED: u64 = 128 << 10;

struct StripeFile {
    path: PathBuf,
    stamp: Stamp,
    decoder: Decoder,
    summed: AtomicBool,
}

/// Each block is checked against its checksum and its stripes when it is first loaded.
pub struct Blocks {
    pub folder: PathBuf,
    pub layout: Layout,
    /// Without the ids.
    pub outline: Outline,
    files: Vec<StripeFile>,
    checked: Vec<AtomicBool>,
    /// The folder, if it is to go with these blocks.
    _scratch: Option<Scratch>,
}

impl Blocks {
    pub fn open(folder: &Path, layout: Layout) -> Result<Self> {
        layout.check(folder)?;
        let open = |(stripe, record): (usize, &FileRecord)| {
            let path = folder.join(layout.encoding.file_name(stripe));
            let metadata = fs::metadata(&path).map_err(|error| Error::damaged(&path, "store", error))?;
            if metadata.len() != record.bytes {
                let cause =
                    format!("the file has {} bytes where {} were written", metadata.len(), record.bytes);
                return Err(Error::damaged(&path, "store", cause));
            }
            let decoder = Decoder::new(layout.encoding, Shape::new(&layout.grid, layout.columns));
            Ok(StripeFile { path, stamp: Stamp::of(&metadata), decoder, summed: AtomicBool::new(false) })
        };
        let files = layout.files.iter().enumerate().map(open).collect::<Result<_>>()?;
        let checked = layout.counts().map(|_| AtomicBool::new(false)).collect();
        Ok(Self {
            folder: folder.to_owned(),
            outline: Outline::of(&layout, 0),
            layout,
            files,
            checked,
            _scratch: None,
        })
    }

    /// Blocks in a temporary folder, which lives as long as they do.
    pub fn temporary(scratch: Scratch, layout: Layout) -> Result<Self> {
        let blocks = Self::open(scratch.path(), layout)?;
        Ok(Self { _scratch: Some(scratch), ..blocks })
    }

    pub fn check_unchanged(&self) -> Result<()> {
        (0..self.files.len()).try_for_each(|stripe| match fs::metadata(&self.files[stripe].path) {
            Ok(now) if self.files[stripe].stamp.holds(&now, || self.is_intact(stripe)) => Ok(()),
            _ => Err(files::changed(&self.files[stripe].path, "store")),
        })
    }

    /// Whether a stripe's file has the manifest's checksums.
    fn is_intact(&self, user_stripe: usize) -> bool {
        let Ok(file) = File::open(&self.files[user_stripe].path) else { return false };
        let record = &self.layout.files[user_stripe];
        let has_crc = |bytes, crc| files::digest(&file, bytes).is_ok_and(|found| found.crc == crc);
        match self.layout.encoding {
            Encoding::Arrow => record.blocks.iter().all(|block| has_crc(block.start..block.end, block.crc)),
            Encoding::Parquet => has_crc(0..record.bytes, record.crc),
        }
    }

    fn open_file(&self, user_stripe: usize) -> Result<File> {
        let StripeFile { path, stamp, .. } = &self.files[user_stripe];
        match File::open(path).and_then(|file| Ok((file.metadata()?, file))) {
            Ok((now, file)) if stamp.holds(&now, || self.is_intact(user_stripe)) => Ok(file),
            Err(error) if error.kind() != io::ErrorKind::NotFound => Err(error).at("read", path),
            _ => Err(files::changed(path, "store")),
        }
    }

    pub fn map_file(&self, user_stripe: usize) -> Result<Bytes> {
        let mapped = Mapped::new(&self.open_file(user_stripe)?, 0..self.layout.files[user_stripe].bytes);
        Ok(mapped.at("read", &self.files[user_stripe].path)?.bytes())
    }

    /// The part of a block that a pass reads: an Arrow block's contexts and times come last and are left out.
    fn hot_range(&self, block: usize) -> Range<u64> {
        let BlockRecord { entries, start, end, .. } = self.layout.record(block);
        let is_arrow = self.layout.encoding == Encoding::Arrow;
        let each = ColumnSet { weight: false, ..self.layout.columns }.bytes();
        let unread = if is_arrow { u64::from(entries) * each } else { 0 };
        start..end.saturating_sub(unread).max(start)
    }

    pub fn read_ahead(&self, block: usize) {
        if let Ok(file) = File::open(&self.files[self.layout.grid.stripes_of(block).0].path) {
            sys::read_ahead(&file, self.hot_range(block));
        }
    }

    /// Loads a block from its file's mapping, or else into memory that goes with the block.
    pub fn load(&self, block: usize, mapped_file: Option<&Bytes>, columns: ColumnSet) -> Result<Block> {
        let Layout { encoding, grid, files: records, .. } = &self.layout;
        let (user_stripe, item_stripe) = grid.stripes_of(block);
        let record = self.layout.record(block);
        if record.entries == 0 {
            return Ok(Block::empty());
        }
        let file = &self.files[user_stripe];
        let damaged =
            |cause: String| Error::damaged(&file.path, "store", format!("block {item_stripe}: {cause}"));
        let bytes = match (encoding, mapped_file) {
            (Encoding::Arrow, Some(bytes)) => bytes.slice(record.start as usize..record.end as usize),
            (Encoding::Arrow, None) if record.end - record.start <= MOST_COPIED => {
                // Arrow's buffers are aligned for any column.
                let mut buffer = MutableBuffer::from_len_zeroed((record.end - record.start) as usize);
                self.open_file(user_stripe)?
                    .read_exact_at(&mut buffer, record.start)
                    .at("read", &file.path)?;
                Bytes::from_owner(Buffer::from(buffer))
            }
            (Encoding::Arrow, None) => {
                let mapped = Mapped::new(&self.open_file(user_stripe)?, record.start..record.end)
                    .at("read", &file.path)?;
                mapped.populate((self.hot_range(block).end - record.start) as usize);
                mapped.bytes()
            }
            (Encoding::Parquet, _) => self.map_file(user_stripe)?,
        };
        let checked = self.checked[block].load(Relaxed);
        let intact = match encoding {
            Encoding::Arrow => checked || crc32fast::hash(&bytes) == record.crc,
            Encoding::Parquet if file.summed.load(Relaxed) => true,
            Encoding::Parquet => {
                let FileRecord { bytes, crc, .. } = records[user_stripe];
                files::digest(&self.open_file(user_stripe)?, 0..bytes).at("read", &file.path)?.crc == crc
            }
        };
        if !intact {
            return Err(damaged("its checksum is wrong".into()));
        }
        file.summed.store(true, Relaxed);
        // Weights and contexts are checked with the first load, whether it wants them or not.
        let columns = if checked { columns } else { ColumnSet { weight: true, context: true, ..columns } };
        let loaded =
            file.decoder.decode(bytes, item_stripe, columns).map_err(|error| damaged(error.to_string()))?;
        if !checked
            && !loaded.is_sound(
                record.entries as usize,
                grid.users[user_stripe],
                grid.items[item_stripe],
                self.layout.context_rows,
            )
        {
            return Err(damaged("its entries do not fit the manifest".into()));
        }
        self.checked[block].store(true, Relaxed);
        Ok(loaded)
    }

    /// The most memory that one block takes while it is loaded.
    pub fn block_bytes(&self) -> u64 {
        self.outline.block_bytes()
    }
}
