//! The hot loops of the stages besides SGD, each timed within a whole fit on one thread.
//!
//! | Loop | Its limit |
//! |---|---|
//! | The sweep's solver | The multiply-adds of its passes over each entry, from both sides |
//! | The refining draw | The multiply-adds that put each entry into the equations of its two rows |
//! | Counting neighbours | As many additions to scattered sums, with nothing gathered or chosen |

mod limits;

use std::hint::black_box;
use std::sync::Arc;
use std::time::{Duration, Instant};

use arrow_array::{ArrayRef, Float32Array, Int64Array, RecordBatch};
use gmpl_core::Context;
use gmpl_core::base::context::Status;
use gmpl_core::base::random::{self, Purpose};
use gmpl_core::base::{Method, ObjectiveName, Preset, Recipe, Settings};
use gmpl_core::kernel::Kernel;
use gmpl_core::model::Model;
use gmpl_core::store::Builder;
use gmpl_core::train::{Limits, Local, Training};
use gmpl_core::view::View;
use limits::{best_seconds, multiply_adds_per_second, print_row};
use rand::RngExt;
use serde_json::{from_value, json};

const USERS: usize = 4000;
const ITEMS: usize = 2000;
/// Few enough that all of a user's items are neighbours, and that no item is counted from a sample.
const ITEMS_PER_USER: usize = 100;
const ENTRIES: usize = USERS * ITEMS_PER_USER;
/// The sweep's solver goes over a row's entries so often, with a dot product and a scaled sum each time.
const SOLVER_PASSES: usize = 3;
/// The later events that each event is counted with, beside its user's other items.
const FOLLOWERS: usize = 10;

/// Each user's distinct items, in the order of their times.
fn histories() -> Vec<Vec<u32>> {
    let mut generator = random::stream(0, Purpose::Start, 0);
    let mut items: Vec<u32> = (0..ITEMS as u32).collect();
    let history = |_| {
        (0..ITEMS_PER_USER).for_each(|at| items.swap(at, generator.random_range(at..ITEMS)));
        items[..ITEMS_PER_USER].to_vec()
    };
    (0..USERS).map(history).collect()
}

/// Its values are a pattern of low rank, and noise.
fn store(histories: &[Vec<u32>], cx: &Context) -> View {
    let mut generator = random::stream(0, Purpose::Start, 1);
    let users = (0..ENTRIES).map(|entry| (entry / ITEMS_PER_USER) as i64);
    let items = histories.iter().flatten().map(|&item| i64::from(item));
    let value =
        |(user, item): (i64, i64)| ((user % 3) * (item % 3)) as f32 + generator.random_range(1.0..4.0);
    let columns: [(_, ArrayRef); 4] = [
        ("value", Arc::new(Float32Array::from_iter_values(users.clone().zip(items.clone()).map(value)))),
        ("user", Arc::new(Int64Array::from_iter_values(users))),
        ("item", Arc::new(Int64Array::from_iter_values(items))),
        ("time", Arc::new(Int64Array::from_iter_values((0..ENTRIES).map(|at| (at % ITEMS_PER_USER) as i64)))),
    ];
    let options = json!({"name": "generated", "encoding": "arrow", "duplicates": "keep", "timed": true});
    let closing = json!({"user_type": "int64", "item_type": "int64", "timed": true, "origin": null});
    let mut builder = Builder::new(from_value(options).unwrap(), cx).unwrap();
    builder.push(&RecordBatch::try_from_iter(columns).unwrap(), cx).unwrap();
    View::whole(builder.finish(from_value(closing).unwrap(), cx).unwrap())
}

/// An untuned fit that ends on all the entries, and its progress as another thread saw it.
fn watched_fit(entries: &View, objective: ObjectiveName, rank: usize) -> (Model, Vec<(Instant, Status)>) {
    let cx = &Context::unlimited(1);
    let settings = Settings::new(objective, Preset::Default, Method::Fixed);
    let refine = Some(objective == ObjectiveName::Squared);
    let recipe = Recipe { refit: Some(true), refine, ..Recipe::new(objective, rank, settings) };
    std::thread::scope(|scope| {
        let fit = scope.spawn(|| {
            let mut training = Training::new(entries, None, [None, None], recipe, Limits::default(), cx)?;
            training.train(&mut Local, cx)?;
            training.model(cx)
        });
        let mut changes: Vec<(Instant, Status)> = Vec::new();
        while !fit.is_finished() {
            let status = cx.status().clone();
            if changes.last().is_none_or(|(_, last)| (last.stage, last.done) != (status.stage, status.done)) {
                changes.push((Instant::now(), status));
            }
            std::thread::sleep(Duration::from_micros(100));
        }
        (fit.join().unwrap().unwrap(), changes)
    })
}

fn sweep(entries: &View, rank: usize) {
    let (model, _) = watched_fit(entries, ObjectiveName::Ranking, rank);
    let over_all = model.header.training.history.iter().filter(|record| record.refit);
    let seconds = over_all.map(|record| record.pass_seconds).reduce(f64::min).expect("a refit");
    let limit = multiply_adds_per_second(Kernel::chosen()) / (2 * SOLVER_PASSES * 2 * rank) as f64;
    print_row(&format!("A sweep at rank {rank}, entries"), ENTRIES as f64 / seconds, limit);
}

fn refining(entries: &View, rank: usize) {
    let (_, changes) = watched_fit(entries, ObjectiveName::Squared, rank);
    let is_sweep = |[(_, from), (_, to)]: &[(Instant, Status); 2]| {
        [from.stage, to.stage] == ["refining"; 2] && to.done == from.done + 1
    };
    let steps = changes.windows(2).filter_map(|two| two.first_chunk()).filter(|two| is_sweep(two));
    let mut sweeps: Vec<Duration> = steps.map(|[(from, _), (to, _)]| *to - *from).collect();
    // Not the shortest, since a step that was seen late makes the next look short.
    sweeps.sort();
    let seconds = sweeps.get(sweeps.len() / 2).expect("a refined fit").as_secs_f64();
    // An equation has the factors, the bias and the value, and adds half of its outer product.
    let limit = multiply_adds_per_second(Kernel::chosen()) / (2 * (rank + 2) * (rank + 3) / 2) as f64;
    print_row(&format!("Refining at rank {rank}, entries"), ENTRIES as f64 / seconds, limit);
}

fn neighbours(entries: &View, histories: &[Vec<u32>]) {
    let (_, changes) = watched_fit(entries, ObjectiveName::Next, 8);
    // The last count is that of all the events.
    let mut stages = changes.chunk_by(|(_, a), (_, b)| a.stage == b.stage);
    let counting = stages.rfind(|stage| stage[0].1.stage == "counting neighbours").expect("a count");
    let seconds = (counting[counting.len() - 1].0 - counting[0].0).as_secs_f64();
    let followers: usize = (0..ITEMS_PER_USER).map(|later| later.min(FOLLOWERS)).sum();
    let terms = USERS * (ITEMS_PER_USER * ITEMS_PER_USER + followers);

    let mut sums = vec![0.0_f32; ITEMS];
    let adding = best_seconds(100, || {
        let sums = black_box(&mut sums[..]);
        histories.iter().for_each(|items| items.iter().for_each(|&item| sums[item as usize] += 1.0));
    });
    print_row("Counting neighbours, pairs of events", terms as f64 / seconds, ENTRIES as f64 / adding);
}

fn main() {
    let histories = histories();
    let entries = store(&histories, &Context::unlimited(1));
    println!("\nMillions a second on one thread, with the {} kernel.\n", Kernel::chosen().name());
    println!("| Work | Speed | Its limit | Share |\n|---|--:|--:|--:|");
    sweep(&entries, 64);
    refining(&entries, 20);
    neighbours(&entries, &histories);
}
