use std::sync::Arc;

use arrow_array::{ArrayRef, Float32Array, Int64Array, RecordBatch};
use serde_json::{from_value, json};

use super::{HoldOut, View};
use crate::Context;
use crate::store::{Builder, ColumnSet};

/// From the user, the item and the time of each event.
fn log(events: impl Iterator<Item = [i64; 3]> + Clone, cx: &Context) -> View {
    let column =
        |at: usize| Arc::new(Int64Array::from_iter_values(events.clone().map(|event| event[at]))) as ArrayRef;
    let values: ArrayRef = Arc::new(Float32Array::from_iter_values(events.clone().map(|_| 1.0)));
    let columns = [("user", column(0)), ("item", column(1)), ("value", values), ("time", column(2))];
    let options = json!({"name": "log", "encoding": "arrow", "duplicates": "keep", "timed": true});
    let mut builder = Builder::new(from_value(options).unwrap(), cx).unwrap();
    builder.push(&RecordBatch::try_from_iter(columns).unwrap(), cx).unwrap();
    let closing = json!({"user_type": "int64", "item_type": "int64", "timed": true, "origin": {}});
    View::whole(builder.finish(from_value(closing).unwrap(), cx).unwrap())
}

/// Of 100 events of 5 users: how many are held out, and the latest time that is not.
fn held_out(rule: HoldOut, time_of: fn(i64) -> i64) -> (u64, i64) {
    let cx = &Context::unlimited(1);
    let [train, held] =
        log((0..100).map(|at| [at % 5, at % 3, time_of(at)]), cx).hold_out(rule, 0, cx).unwrap();
    assert_eq!(train.len() + held.len(), 100);
    (held.len(), train.time_range(cx).unwrap()[1])
}

#[test]
fn the_latest_tenth_ends_at_the_nearest_change_of_time() {
    assert_eq!(held_out(HoldOut::Latest, |at| at), (10, 89));
    assert_eq!(held_out(HoldOut::Latest, |at| at / 8), (12, 10));
    assert_eq!(held_out(HoldOut::Latest, |at| at / 13), (9, 6));
    assert_eq!(held_out(HoldOut::Latest, |at| at / 50), (10, 1), "half of all is too many");
}

#[test]
fn a_last_step_is_held_out_whole_unless_it_is_the_only_one() {
    assert_eq!(held_out(HoldOut::LastStep, |at| at / 20), (20, 3));
    assert_eq!(held_out(HoldOut::LastStep, |at| if at % 5 == 0 { 0 } else { at / 20 }), (16, 3));
    assert_eq!(held_out(HoldOut::LastStep, |_| 7), (10, 7), "a tenth of each user's, then");
}

#[test]
fn histories_have_every_event_in_the_order_of_time_and_item() {
    let cx = &Context::unlimited(1);
    let view = log((0..20_000).map(|at| [at % 101, at * at % 199, -(at * 31 % 47)]), cx);
    let view = &view.split_at(&[-5], cx).unwrap()[0];
    assert!(view.store.items.stripes() > 1);
    for stripe in 0..view.store.users.stripes() {
        let listing = view.list(stripe..stripe + 1, ColumnSet::TIME, cx).unwrap();
        let entry = |at: usize| (listing.users[at] as usize, listing.extras.times[at], listing.items[at]);
        let mut expected: Vec<_> = (0..listing.users.len()).map(entry).collect();
        expected.sort_unstable();
        let histories = view.histories(stripe, cx).unwrap();
        let found = (view.store.users.rows(stripe).zip(histories.iter()))
            .flat_map(|(user, events)| events.iter().map(move |event| (user, event.time, event.item)));
        assert_eq!(found.collect::<Vec<_>>(), expected);
    }
}
