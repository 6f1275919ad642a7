//! Opens a store under a mutated manifest, and reads every block of one that opens.
//!
//! An input is a byte that chooses the encoding, then the manifest's `store` object.

#![no_main]

use std::fs;
use std::path::{Path, PathBuf};
use std::sync::LazyLock;

use gmpl_core::store::{ColumnSet, Manifest, Store};
use gmpl_core::view::{Rule, SplitBy, View};
use gmpl_fuzz::{CX, seed, store, temporary};
use serde_json::Value;

const MANIFEST: &str = "gmpl-store.json";
const ENCODINGS: [&str; 2] = ["arrow", "parquet"];
/// Just large enough for two stripes a side.
const SIDE: i64 = 64;

static FOLDERS: LazyLock<[PathBuf; 2]> = LazyLock::new(|| ENCODINGS.map(temporary));

fn write_seeds() {
    for (choice, (encoding, folder)) in (0..).zip(ENCODINGS.iter().zip(&*FOLDERS)) {
        store(SIDE, encoding, Some(folder));
        let envelope: Value = serde_json::from_slice(&fs::read(folder.join(MANIFEST)).unwrap()).unwrap();
        let text = envelope["store"].to_string().into_bytes();
        assert!(open(folder, &text).is_some());
        seed("manifest", encoding, &[&[choice], &text[..]].concat());
    }
}

/// Gives each Arrow block the checksum of the bytes that the manifest now points at.
fn repair_blocks(folder: &Path, store: &mut Value) -> Option<()> {
    for (stripe, file) in store.pointer_mut("/layout/files")?.as_array_mut()?.iter_mut().enumerate() {
        let bytes = fs::read(folder.join(format!("entries-{stripe:03}.arrow"))).ok()?;
        for block in file.get_mut("blocks")?.as_array_mut()? {
            let range = block["start"].as_u64()? as usize..block["end"].as_u64()? as usize;
            block["crc"] = crc32fast::hash(bytes.get(range)?).into();
        }
    }
    Some(())
}

fn open(folder: &Path, text: &[u8]) -> Option<View> {
    let mut store: Value = serde_json::from_slice(text).ok()?;
    repair_blocks(folder, &mut store);
    let store = store.to_string();
    let crc = crc32fast::hash(store.as_bytes());
    fs::write(folder.join(MANIFEST), format!(r#"{{"version":1,"crc":{crc},"store":{store}}}"#)).unwrap();
    Store::open(folder, &CX).ok().map(View::whole)
}

libfuzzer_sys::fuzz_target!(init: write_seeds(), |input: &[u8]| {
    let Some((&choice, text)) = input.split_first() else { return };
    let _ = Manifest::parse(text, Path::new(MANIFEST));
    let Some(view) = open(&FOLDERS[usize::from(choice) % 2], text) else { return };
    let by = if choice & 2 == 0 { SplitBy::Random } else { SplitBy::User };
    let parts = view.split(&Rule { fractions: vec![0.9, 0.1], by, seed: 0 }, &CX).unwrap_or_default();
    for view in parts.iter().skip(1).chain([&view]) {
        if let Ok(listing) = view.list(0..view.store.users.stripes(), ColumnSet::TIME, &CX) {
            assert_eq!(listing.values.len() as u64, view.len());
            assert!(listing.users.iter().all(|&row| (row as usize) < view.store.users.ids.len()));
            assert!(listing.items.iter().all(|&row| (row as usize) < view.store.items.ids.len()));
        }
    }
    let _ = view.stats(&CX);
});
