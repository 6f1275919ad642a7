//! Live and best factors as files, one for each lane of each side: between driver and workers.

use std::fs::File;
use std::io::{self, Read, Write};
use std::path::Path;

use crate::error::At;
use crate::mapping::Striped;
use crate::train::{Side, Workspace};
use crate::{Context, Result};

/// Writes the lanes that are `chosen`.
pub fn write(
    workspace: &Workspace,
    folder: &Path,
    chosen: impl Fn(Side, usize) -> bool,
    cx: &Context,
) -> Result<()> {
    let copy = |file: &mut File, table: &Striped, stripe: usize| {
        file.write_all(bytemuck::cast_slice(&table.read(stripe)))
    };
    transfer(workspace, folder, chosen, ("write", |path| File::create(path)), copy, cx)
}

/// Reads the lanes that are `chosen`.
pub fn read(
    workspace: &Workspace,
    folder: &Path,
    chosen: impl Fn(Side, usize) -> bool,
    cx: &Context,
) -> Result<()> {
    let copy = |file: &mut File, table: &Striped, stripe: usize| {
        file.read_exact(bytemuck::cast_slice_mut(&mut table.write(stripe)))
    };
    transfer(workspace, folder, chosen, ("read", |path| File::open(path)), copy, cx)
}

type Open = fn(&Path) -> io::Result<File>;

fn transfer(
    workspace: &Workspace,
    folder: &Path,
    chosen: impl Fn(Side, usize) -> bool,
    (action, open): (&'static str, Open),
    copy: impl Fn(&mut File, &Striped, usize) -> io::Result<()> + Sync,
    cx: &Context,
) -> Result<()> {
    let lanes = workspace.grid().lanes;
    let all = Side::BOTH.into_iter().flat_map(|side| (0..lanes).map(move |lane| (side, lane)));
    let files: Vec<_> = all.filter(|&(side, lane)| chosen(side, lane)).collect();
    cx.map(workspace.plan.workers, files.len(), |(): &mut (), index| {
        let (side, lane) = files[index];
        let path = folder.join(format!("{}-{lane}", side.name()));
        let mut file = open(&path).at(action, &path)?;
        for factors in [&workspace.live, &workspace.best] {
            let table = &factors.tables[side as usize];
            for stripe in (lane..table.stripes()).step_by(lanes) {
                cx.check()?;
                copy(&mut file, table, stripe).at(action, &path)?;
            }
        }
        Ok(())
    })
    .map(drop)
}
