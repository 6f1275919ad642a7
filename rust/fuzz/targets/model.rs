//! Loads a mutated model, and uses every part of one that loads.

#![no_main]

use std::fs;
use std::hint::black_box;
use std::sync::LazyLock;

use gmpl_core::base::{Addition, Method, ObjectiveName, Preset, Recipe, Settings, Side};
use gmpl_core::model::Model;
use gmpl_core::train::{Limits, Local, Training};
use gmpl_core::view::View;
use gmpl_fuzz::{CX, check_lists, check_predictions, fixture, repair, run, seed, store};

const FIXTURES: [(&str, &str); 6] = [
    ("ranking", "model.gmpl"),
    ("refined", "refined.gmpl"),
    ("features", "features.gmpl"),
    ("symmetric", "../v3/symmetric.gmpl"),
    ("contexts", "../v4/contexts.gmpl"),
    ("logistic", "../../released/8bac54b/logistic.gmpl"),
];

static ENTRIES: LazyLock<View> = LazyLock::new(|| store(5, "arrow", None));
static LATER: LazyLock<View> = LazyLock::new(|| store(6, "arrow", None));

fn next_model() -> Model {
    let settings = Settings::new(ObjectiveName::Next, Preset::Default, Method::Fixed);
    let recipe = Recipe { repeats: true, ..Recipe::new(ObjectiveName::Next, 2, settings) };
    let mut run = Training::new(&ENTRIES, None, [None, None], recipe, Limits::default(), &CX).unwrap();
    run.train(&mut Local, &CX).unwrap();
    run.model(&CX).unwrap()
}

fn write_seeds() {
    seed("model", "next", next_model().bytes().unwrap());
    for (name, preset) in [("default", Preset::Default), ("paper", Preset::Paper)] {
        let mut run = run(&ENTRIES, preset, None);
        run.train(&mut Local, &CX).unwrap();
        let model = run.model(&CX).unwrap();
        let file = model.bytes().unwrap();
        assert_eq!(repair(file), file);
        seed("model", name, file);
    }
    for (name, path) in FIXTURES {
        let file = fs::read(fixture(path)).unwrap();
        Model::from_bytes(&repair(&file)).unwrap();
        seed("model", name, &file);
    }
}

libfuzzer_sys::fuzz_target!(init: write_seeds(), |input: &[u8]| {
    let Ok(model) = Model::from_bytes(&repair(input)) else { return };
    check_predictions(&model);
    check_lists(&model);
    let _ = model.evaluate(&ENTRIES, None, &CX);
    if let Ok(updated) = model.add(Some(&LATER), [None, None], Addition::Update, &CX) {
        check_predictions(&updated);
    }
    for side in Side::BOTH {
        let _ = black_box((model.factors(side), model.biases(side)));
        model.tables[side as usize].ids.to_array().to_data().validate_full().unwrap();
    }
    if let Some(seen) = &model.seen {
        black_box((0..model.tables[0].ids.len()).flat_map(|user| seen.of(user)).max());
    }
});
