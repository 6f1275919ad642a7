//! The folder that a store is being built in. An unfinished one never opens as a store.

use std::fs::{self, File, TryLockError};
use std::io::{Error as IoError, ErrorKind};
use std::path::{Path, PathBuf};

use super::manifest::{self, ID_FILES, UNFINISHED};
use super::open::Store;
use crate::base::error::At;
use crate::base::{Scratch, files};
use crate::{Context, Result, sys};

pub struct StoreFolder {
    pub path: PathBuf,
    scratch: Option<Scratch>,
    claim: Option<File>,
    created: bool,
}

fn is_store_file(name: &str) -> bool {
    let entries = name.starts_with("entries-") && (name.ends_with(".arrow") || name.ends_with(".parquet"));
    entries || ID_FILES.contains(&name) || name.starts_with(".gmpl-store.json")
}

impl StoreFolder {
    /// A temporary folder, or `kept`, which must be new, empty or a store that nobody finished.
    pub fn claim(kept: Option<&Path>, cx: &Context) -> Result<Self> {
        let Some(folder) = kept else {
            let scratch = Scratch::new(&cx.resources.scratch)?;
            return Ok(Self {
                path: scratch.path().to_owned(),
                scratch: Some(scratch),
                claim: None,
                created: true,
            });
        };
        let refuse =
            |cause: &str| Err(IoError::new(ErrorKind::AlreadyExists, cause)).at("build a store", folder);
        let (created, marker) = (!folder.exists(), folder.join(UNFINISHED));
        fs::create_dir_all(folder).at("build a store", folder)?;
        let whole = "it already holds one; read that folder, delete it, or choose another";
        if folder.join(manifest::FILE).exists() {
            return match Store::open(folder, cx) {
                Err(crate::Error::Format(_)) => {
                    refuse("it already holds one that does not open; delete the folder, or choose another")
                }
                _ => refuse(whole),
            };
        }
        if !marker.exists() && fs::read_dir(folder).at("build a store", folder)?.next().is_some() {
            return refuse("it holds other files; choose a new or empty folder");
        }
        let claim = files::open_lock(&marker).at("build a store", folder)?;
        if matches!(sys::try_lock(&claim), Err(TryLockError::WouldBlock)) || !sys::is_named(&claim, &marker) {
            return refuse("another process is building one there; wait for it, or choose another folder");
        }
        if folder.join(manifest::FILE).exists() {
            let _ = fs::remove_file(marker);
            return refuse(whole);
        }
        let claimed = Self { path: folder.to_owned(), scratch: None, claim: Some(claim), created };
        claimed.clear();
        Ok(claimed)
    }

    /// Puts a kept store's files on the disk, so that no power cut leaves a manifest without them.
    pub fn sync(&self, cx: &Context) -> Result<()> {
        if self.claim.is_none() {
            return Ok(());
        }
        for entry in fs::read_dir(&self.path).at("write", &self.path)? {
            cx.check()?;
            let path = entry.at("write", &self.path)?.path();
            if path.file_name().is_some_and(|name| is_store_file(&name.to_string_lossy())) {
                File::options()
                    .write(true)
                    .open(&path)
                    .and_then(|file| sys::sync(&file))
                    .at("write", &path)?;
            }
        }
        files::sync_parent(&self.path.join(UNFINISHED));
        files::sync_parent(&self.path);
        Ok(())
    }

    /// Call once the manifest is written. A temporary folder lives as long as the result.
    pub fn finish(mut self) -> Option<Scratch> {
        if let Some(_claim) = self.claim.take() {
            let _ = fs::remove_file(self.path.join(UNFINISHED));
        }
        self.scratch.take()
    }

    fn clear(&self) {
        for entry in fs::read_dir(&self.path).into_iter().flatten().flatten() {
            if is_store_file(&entry.file_name().to_string_lossy()) {
                let _ = fs::remove_file(entry.path());
            }
        }
    }
}

impl Drop for StoreFolder {
    fn drop(&mut self) {
        if let Some(claim) = self.claim.take() {
            self.clear();
            let _ = fs::remove_file(self.path.join(UNFINISHED));
            // On some disks a removed file stays in its folder for as long as it is open.
            drop(claim);
            if self.created {
                let _ = fs::remove_dir(&self.path);
            }
        }
    }
}
