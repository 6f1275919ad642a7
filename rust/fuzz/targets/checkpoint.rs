//! Resumes a run from a mutated checkpoint, trains it to the end and uses its model.

#![no_main]

use std::fs;
use std::sync::{LazyLock, Mutex};

use gmpl_core::base::Preset;
use gmpl_core::store::Store;
use gmpl_core::train::{Limits, Local, Training};
use gmpl_core::view::View;
use gmpl_fuzz::{CX, check_lists, check_predictions, fixture, repair, run, seed, store, temporary};
use serde_json::{Value, from_slice, from_value};

const FILE: &str = "checkpoint";
const FINISHED: &[u8] = br#"{"done":{"refitted":true}}"#;
const PHASES: [(&str, &[u8]); 3] =
    [("tune", br#""tune""#), ("refit", br#"{"refit":{"done":0,"halvings":1}}"#), ("done", FINISHED)];
const OF_RANKING: &[u8] = br#""ranking""#;

static RUN: LazyLock<Mutex<Training>> =
    LazyLock::new(|| Mutex::new(run(&store(5, "arrow", None), Preset::Default, Some(temporary(FILE)))));
static RANKING_RUN: LazyLock<Mutex<Training>> = LazyLock::new(|| Mutex::new(ranking_run()));

/// A checkpoint resumes only under its own entries and recipe, so this run takes the fixture's.
fn ranking_run() -> Training {
    let file = fs::read(fixture("run.checkpoint")).unwrap();
    let tail = file.len() - 12;
    let length = u64::from_le_bytes(file[tail..tail + 8].try_into().unwrap()) as usize;
    let directory: Value = from_slice(&file[tail - length..tail]).unwrap();
    let recipe = from_value(directory["header"]["identity"]["recipe"].clone()).unwrap();
    let entries = View::whole(Store::open(&fixture("pairs.store"), &CX).unwrap());
    fs::write(temporary(FILE), &file).unwrap();
    let limits = Limits { checkpoint: Some(temporary(FILE)), ..Limits::default() };
    Training::new(&entries, None, [None, None], recipe, limits, &CX).unwrap()
}

fn write_seeds() {
    let mut run = RUN.lock().unwrap();
    run.train(&mut Local, &CX).unwrap();
    let finished = fs::read(temporary(FILE)).unwrap();
    let at = finished.windows(FINISHED.len()).position(|bytes| bytes == FINISHED).unwrap();
    for (name, phase) in PHASES {
        let file = repair(&[&finished[..at], phase, &finished[at + FINISHED.len()..]].concat());
        fs::write(temporary(FILE), &file).unwrap();
        run.rewind(&CX).unwrap();
        seed("checkpoint", name, &file);
    }
    let mut run = RANKING_RUN.lock().unwrap();
    seed("checkpoint", "ranking-search", &fs::read(temporary(FILE)).unwrap());
    run.train(&mut Local, &CX).unwrap();
    seed("checkpoint", "ranking-done", &fs::read(temporary(FILE)).unwrap());
}

libfuzzer_sys::fuzz_target!(init: write_seeds(), |input: &[u8]| {
    fs::write(temporary(FILE), repair(input)).unwrap();
    let is_ranking = input.windows(OF_RANKING.len()).any(|bytes| bytes == OF_RANKING);
    let run = if is_ranking { &RANKING_RUN } else { &RUN };
    let mut run = run.lock().unwrap();
    if run.rewind(&CX).is_ok()
        && run.train(&mut Local, &CX).is_ok()
        && let Ok(model) = run.model(&CX)
    {
        check_predictions(&model);
        check_lists(&model);
    }
});
