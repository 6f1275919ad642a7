//! Row sweeps against the ranking objective's loss, written out plainly over a dense matrix.

use std::sync::Arc;

use arrow_array::{ArrayRef, Float32Array, Int64Array, RecordBatch};
use serde_json::{from_value, json};

use super::{Rows, Scope, SideSolver};
use crate::Context;
use crate::base::{Side, Weighting};
use crate::store::{Builder, ColumnSet};
use crate::sys::Striped;
use crate::view::{Reader, View};

const RANK: usize = 3;
const WIDTH: usize = 16;
const POSITION: Weighting = Weighting {
    unknown_weight: 2.0,
    regularization: -2.0,
    user_damping: 0.6,
    item_damping: 0.2,
    user_exposure: 0.7,
    item_exposure: 0.3,
    regularization_growth: 0.4,
    value_gain: 1.5,
};

/// Two stripes a side, and ids with few entries and with many.
fn entries(cx: &Context) -> View {
    let is_known = |&(user, item): &(i64, i64)| (user * 7 + item * item) % (2 + user % 5 + item % 3) == 0;
    let pairs: Vec<_> =
        (0..160).flat_map(|user| (0..120).map(move |item| (user, item))).filter(is_known).collect();
    let columns: [(_, ArrayRef); 3] = [
        ("user", Arc::new(Int64Array::from_iter_values(pairs.iter().map(|pair| pair.0)))),
        ("item", Arc::new(Int64Array::from_iter_values(pairs.iter().map(|pair| pair.1)))),
        ("value", Arc::new(Float32Array::from_iter_values((0..pairs.len()).map(|at| (1 + at % 5) as f32)))),
    ];
    let options = json!({"name": "test", "encoding": "arrow", "duplicates": "error", "timed": false});
    let mut builder = Builder::new(from_value(options).unwrap(), cx).unwrap();
    builder.push(&RecordBatch::try_from_iter(columns).unwrap(), cx).unwrap();
    let closing = json!({"user_type": "int64", "item_type": "int64", "timed": false, "origin": {}});
    View::whole(builder.finish(from_value(closing).unwrap(), cx).unwrap())
}

/// Both sides' rows after one side has been solved for until it no longer moves.
fn solved(view: &View, side: Side, spare: u64, cx: &Context) -> [Vec<Vec<f64>>; 2] {
    let grid = view.store.grid();
    let reader = Arc::new(Reader::new(view.entries.clone(), None, &mut 0));
    let scope = Scope { user_stripes: grid.users.len(), with_validation: false };
    let rows = &Rows::new([&reader, &reader], scope, 2, spare, cx).unwrap();
    let tables = &Side::BOTH.map(|side| {
        let table =
            Striped::new(grid.rows(side).iter().map(|&rows| rows as usize * WIDTH), true, None).unwrap();
        for stripe in 0..table.stripes() {
            for (at, float) in table.write(stripe).iter_mut().enumerate().filter(|(at, _)| at % WIDTH < RANK)
            {
                *float = 0.1 + ((at * at + stripe) as f32).sin() / 4.0;
            }
        }
        table
    });
    let weights = rows.weights(POSITION, &view.stats(cx).unwrap().values, cx).unwrap();
    let sweep = SideSolver { rows, tables, rank: RANK, width: WIDTH, side, weights };
    (0..6).for_each(|_| sweep.run(&Vec::from_iter(rows.stripes(side)), &|| Ok(()), cx).unwrap());
    let factors = |row: &[f32]| row[..RANK].iter().copied().map(f64::from).collect();
    tables.each_ref().map(|table| table.read_all().unwrap().chunks(WIDTH).map(factors).collect())
}

fn with_mean_of_one(weights: Vec<f64>) -> Vec<f64> {
    let mean = weights.iter().sum::<f64>() / weights.len() as f64;
    weights.iter().map(|weight| weight / mean).collect()
}

/// Gauss and Jordan's method, on rows that end in the right side.
fn eliminate(mut system: [[f64; RANK + 1]; RANK]) -> [f64; RANK] {
    for pivot in 0..RANK {
        let unit = system[pivot].map(|cell| cell / system[pivot][pivot]);
        system = system.map(|row| std::array::from_fn(|at| row[at] - row[pivot] * unit[at]));
        system[pivot] = unit;
    }
    system.map(|row| row[RANK])
}

#[test]
fn a_sweep_reaches_the_dense_solution_with_the_same_bits_in_any_memory() {
    let cx = Context::unlimited(2);
    let view = entries(&cx);
    assert!(view.store.grid().partitions > 1);
    let listing = view.list(0..view.store.users.stripes(), ColumnSet::NONE, &cx).unwrap();
    let ids =
        [&listing.users, &listing.items].map(|rows| Vec::from_iter(rows.iter().map(|&row| row as usize)));
    let counts = ids.each_ref().map(|rows| {
        let count = |row| rows.iter().filter(|&&other| other == row).count() as f64;
        Vec::from_iter((0..=*rows.iter().max().unwrap()).map(count))
    });
    let powers =
        |side: usize, exponent| with_mean_of_one(counts[side].iter().map(|n| n.powf(exponent)).collect());
    let (entries, cells) = (view.len() as f64, (counts[0].len() * counts[1].len()) as f64);
    let (alpha, lambda) = (4.0 * entries / cells, 0.25 * entries / cells.sqrt());
    let exposures = [powers(0, 0.7), powers(1, 0.3)];
    let span = listing.values.iter().map(|&value| f64::from(value) - 1.0).sum::<f64>() / entries;
    let confidence = |(at, &value): (usize, &f32)| {
        let height = f64::from(value) - 1.0;
        let of_ids = counts[0][ids[0][at]].powf(-0.6) * counts[1][ids[1][at]].powf(-0.2);
        of_ids * (1.0 + 1.5 * 2.0 * height / (height + span))
    };
    let confidences = with_mean_of_one(listing.values.iter().enumerate().map(confidence).collect());

    for side in Side::BOTH {
        let factors = solved(&view, side, 1 << 30, &cx);
        // No room to group any stripe, and room to group them one at a time.
        assert_eq!(factors, solved(&view, side, 0, &cx));
        assert_eq!(factors, solved(&view, side, view.len() * 20, &cx));
        let (own, other) = (side as usize, side.other() as usize);
        for (row, found) in factors[own].iter().enumerate() {
            let mut system = [[0.0; RANK + 1]; RANK];
            let mut add = |y: &[f64], weight: f64, target: f64| {
                for (equation, factor) in system.iter_mut().zip(y) {
                    let terms = y.iter().chain([&target]);
                    equation.iter_mut().zip(terms).for_each(|(cell, term)| *cell += weight * factor * term);
                }
            };
            for at in (0..confidences.len()).filter(|&at| ids[own][at] == row) {
                add(&factors[other][ids[other][at]], confidences[at], 1.0);
            }
            for (y, exposure) in factors[other].iter().zip(&exposures[other]) {
                add(y, alpha * exposures[own][row] * exposure, 0.0);
            }
            (0..RANK).for_each(|at| system[at][at] += lambda * powers(own, 0.4)[row]);
            let expected = eliminate(system);
            assert!(
                found.iter().zip(expected).all(|(a, b)| (a - b).abs() < 1e-5),
                "{found:?} for {expected:?}"
            );
        }
    }
}
