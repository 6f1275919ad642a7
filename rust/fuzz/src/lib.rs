//! What the targets share: small valid files to start from, and repairing a mutated container.

use std::fs;
use std::path::{Path, PathBuf};
use std::sync::{Arc, LazyLock};

use arrow_array::{ArrayRef, Float32Array, Int64Array, RecordBatch, StringArray};
use gmpl_core::Context;
use gmpl_core::base::{Method, ObjectiveName, Preset, Recipe, Scratch, Settings, Side};
use gmpl_core::model::{Baseline, Best, Model, Queries, Request};
use gmpl_core::store::Builder;
use gmpl_core::train::{Limits, Training};
use gmpl_core::view::View;
use serde_json::{from_value, json};

pub static CX: LazyLock<Context> = LazyLock::new(|| Context::unlimited(1));

/// A path in a temporary folder, which the next run sweeps away.
pub fn temporary(name: &str) -> PathBuf {
    static FOLDER: LazyLock<Scratch> = LazyLock::new(|| Scratch::new(&std::env::temp_dir()).unwrap());
    FOLDER.path().join(name)
}

/// Adds an input to a target's corpus. Made at run time, seeds never fall behind the formats.
pub fn seed(target: &str, name: &str, input: &[u8]) {
    let corpus = Path::new(env!("CARGO_MANIFEST_DIR")).join("corpus").join(target);
    fs::create_dir_all(&corpus).unwrap();
    fs::write(corpus.join(format!("seed-{name}")), input).unwrap();
}

/// A file of format version 2. The Python tests check that it still opens.
pub fn fixture(name: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("../../tests/formats/v2").join(name)
}

pub fn user_ids(numbers: impl Iterator<Item = i64>) -> ArrayRef {
    Arc::new(StringArray::from_iter_values(numbers.map(|user| format!("u{user}"))))
}

pub fn item_ids(numbers: impl Iterator<Item = i64>) -> ArrayRef {
    Arc::new(Int64Array::from_iter_values(numbers))
}

/// A full square of entries with times: text ids for users and integers for items.
pub fn store(side: i64, encoding: &str, folder: Option<&Path>) -> View {
    let all = || 0..side * side;
    let values = Float32Array::from_iter_values(all().map(|at| (at / side % 3 + at % side % 2) as f32));
    let columns = [
        ("user", user_ids(all().map(|at| at / side))),
        ("item", item_ids(all().map(|at| at % side))),
        ("value", Arc::new(values)),
        ("time", Arc::new(Int64Array::from_iter_values(all()))),
    ];
    let options =
        json!({"name": "seed", "folder": folder, "encoding": encoding, "duplicates": "last", "timed": true});
    let mut builder = Builder::new(from_value(options).unwrap(), &CX).unwrap();
    builder.push(&RecordBatch::try_from_iter(columns).unwrap(), &CX).unwrap();
    let closing = json!({"user_type": "text", "item_type": "int64", "timed": true, "origin": {}});
    View::whole(builder.finish(from_value(closing).unwrap(), &CX).unwrap())
}

/// A short run, whose next pass after `max_passes` would end an iteration of the swarm.
pub fn run(entries: &View, preset: Preset, checkpoint: Option<PathBuf>) -> Training {
    let settings = Settings { particles: 2, ..Settings::new(ObjectiveName::Squared, preset, Method::Gmpso) };
    let recipe = Recipe {
        refit: Some(true),
        refine: Some(preset == Preset::Default),
        max_passes: Some(3),
        ..Recipe::new(ObjectiveName::Squared, 2, settings)
    };
    Training::new(entries, None, [None, None], recipe, Limits { checkpoint, ..Limits::default() }, &CX)
        .unwrap()
}

/// Makes a container's directory length and checksum right, so that mutations reach the parser.
pub fn repair(input: &[u8]) -> Vec<u8> {
    const DIRECTORY: &[u8] = b"{\"header\":";
    let mut file = input.to_vec();
    let Some(tail) = file.len().checked_sub(12) else { return file };
    if let Some(start) = file[..tail].windows(DIRECTORY.len()).rposition(|bytes| bytes == DIRECTORY) {
        file[tail..tail + 8].copy_from_slice(&((tail - start) as u64).to_le_bytes());
    }
    let crc = crc32fast::hash(&file[..tail + 8]);
    file[tail + 8..].copy_from_slice(&crc.to_le_bytes());
    file
}

/// Predicts for seen and unseen ids. Whatever a model holds, the results must be finite.
pub fn check_predictions(model: &Model) {
    if let Ok((predictions, _)) = model.predict(&user_ids(-1..7), &item_ids((-1..7).rev()), &CX) {
        assert!(predictions.iter().all(|prediction| prediction.is_finite()));
    }
    let (users, items) = (user_ids(-1..7), item_ids((-1..7).rev()));
    if let Ok(found) = model.predict_in_contexts([&users, &items, &users], Some(0.9), &CX) {
        assert!(found.values.iter().chain(found.ends.iter().flatten()).all(|number| number.is_finite()));
    }
}

/// Makes lists for the first users, by score and by each baseline. None may be too long.
pub fn check_lists(model: &Model) {
    let (users, n) = (model.tables[Side::Users as usize].ids.len().min(4), 3);
    let baselines = [Baseline::Popular, Baseline::Lately(3), Baseline::Own].map(Best::Baseline);
    for best in [Best::Highest].into_iter().chain(baselines) {
        let request = Request {
            side: Side::Users,
            queries: Queries::Rows(0..users),
            n,
            best,
            among: None,
            skip_listed: true,
            skip: &[],
            judged_by: None,
            recent: None,
            candidates: None,
            explain: best == Best::Highest,
        };
        if let Ok(ranking) = model.recommend(&request, &CX) {
            assert!(ranking.queries.len() <= users * n);
        }
    }
}
