//! Every user's history, in a temporary file, so that only a few are in memory at once.

use std::fs::File;
use std::io::{BufWriter, Write};
use std::ops::Range;
use std::path::PathBuf;

use super::history::{Distinct, History};
use crate::base::error::At;
use crate::sys::ReadAt;
use crate::{Context, Result};

/// The events that a scan reads at once.
const SLAB: u64 = 1 << 18;

/// Takes the users' histories in the order of their rows.
pub struct LogWriter {
    file: BufWriter<File>,
    folder: PathBuf,
    offsets: Vec<u64>,
    counts: ItemCounts,
    distinct: Distinct,
}

/// How often the histories name each item.
pub struct ItemCounts {
    pub users: Vec<u32>,
    pub events: Vec<u32>,
}

pub struct Log {
    file: File,
    folder: PathBuf,
    /// Where each history starts and the last ends, in events.
    pub offsets: Vec<u64>,
    pub counts: ItemCounts,
}

impl LogWriter {
    /// For histories of rows below `items`.
    pub fn new(items: usize, cx: &Context) -> Result<Self> {
        let folder = cx.resources.scratch.clone();
        let file = BufWriter::with_capacity(1 << 18, tempfile::tempfile_in(&folder).at("write", &folder)?);
        let counts = ItemCounts { users: vec![0; items], events: vec![0; items] };
        Ok(Self { file, folder, offsets: vec![0], counts, distinct: Distinct::new(items) })
    }

    pub fn push(&mut self, history: History) -> Result<()> {
        let ItemCounts { users, events } = &mut self.counts;
        self.distinct.of(history).iter().for_each(|&item| users[item as usize] += 1);
        history.items().for_each(|item| events[item as usize] = events[item as usize].saturating_add(1));
        self.offsets.push(self.offsets[self.offsets.len() - 1] + history.len() as u64);
        self.file.write_all(bytemuck::cast_slice(history.0)).at("write", &self.folder)
    }

    pub fn finish(self) -> Result<Log> {
        let Self { file, folder, offsets, counts, .. } = self;
        let file = file.into_inner().map_err(std::io::IntoInnerError::into_error).at("write", &folder)?;
        Ok(Log { file, folder, offsets, counts })
    }
}

impl Log {
    pub fn users(&self) -> usize {
        self.offsets.len() - 1
    }

    pub fn items(&self) -> usize {
        self.counts.users.len()
    }

    pub fn events(&self) -> u64 {
        self.offsets[self.users()]
    }

    pub fn events_of(&self, user: usize) -> usize {
        (self.offsets[user + 1] - self.offsets[user]) as usize
    }

    /// The events of some users, end to end.
    pub fn read(&self, users: Range<usize>) -> Result<Vec<u32>> {
        let (start, end) = (self.offsets[users.start], self.offsets[users.end]);
        let mut events = vec![0_u32; (end - start) as usize];
        self.file.read_exact_at(bytemuck::cast_slice_mut(&mut events), 4 * start).at("read", &self.folder)?;
        Ok(events)
    }

    /// Calls `visit` with each user's history in turn.
    pub fn scan(&self, cx: &Context, mut visit: impl FnMut(History) -> Result<()>) -> Result<()> {
        let mut first = 0;
        while first < self.users() {
            cx.check()?;
            let fitting = self.offsets[first..].partition_point(|&end| end <= self.offsets[first] + SLAB) - 1;
            let users = first..first + fitting.max(1);
            let events = self.read(users.clone())?;
            let mut rest = events.as_slice();
            for user in users.clone() {
                visit(History(rest.split_off(..self.events_of(user)).unwrap_or_default()))?;
            }
            first = users.end;
        }
        Ok(())
    }
}
