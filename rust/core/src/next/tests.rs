//! The tables and the score, beside a plain dense computation of their definitions.

use rand::RngExt;

use super::log::LogWriter;
use super::*;
use crate::Context;
use crate::base::random::{self, Purpose};
use crate::kernel::{LEAD, row_width};

const ITEMS: usize = 130;
const RANK: usize = 3;
const WIDTH: usize = row_width(RANK);

type Dense = Vec<Vec<f64>>;

/// Histories with baskets and repeats. A few are longer than a window.
fn histories(users: usize) -> Vec<Vec<u32>> {
    let mut generator = random::stream(1, Purpose::Start, 0);
    let history = |user: usize| {
        let length = if user.is_multiple_of(20) { 280 } else { 1 + user % 17 };
        let mut pick = || TimedPick {
            time: generator.random_range(0..=length as i64 / 2),
            item: (generator.random::<f64>().powi(2) * ITEMS as f64) as u32,
        };
        History::default().followed_by(&mut (0..length).map(|_| pick()).collect::<Vec<_>>(), user as u64)
    };
    (0..users).map(history).collect()
}

fn log_of(histories: &[Vec<u32>], cx: &Context) -> Log {
    let mut writer = LogWriter::new(ITEMS, cx).unwrap();
    histories.iter().for_each(|events| writer.push(History(events)).unwrap());
    writer.finish().unwrap()
}

fn dense(table: &NeighbourTable) -> Dense {
    let row = |item| {
        let mut sums = vec![0.0; ITEMS];
        table.add_row(item, 1.0, &mut sums);
        sums.into_iter().map(f64::from).collect()
    };
    (0..ITEMS as u32).map(row).collect()
}

/// `together` and `after`, with all their values.
fn by_definition(histories: &[Vec<u32>]) -> [Dense; 2] {
    let [mut together, mut after] = [(); 2].map(|()| vec![vec![0.0; ITEMS]; ITEMS]);
    let mut users = vec![0.0_f64; ITEMS];
    for events in histories {
        let events: Vec<_> = History(events).events().map(|(item, step)| (item as usize, step)).collect();
        let mut items = Vec::new();
        for (place, &(item, step)) in events.iter().enumerate() {
            for &(later, later_step) in &events[place.saturating_sub(10)..place] {
                after[item][later] +=
                    if step == later_step { 0.5 } else { 1.0 / f64::from(step - later_step) };
            }
            if !items.contains(&item) {
                items.push(item);
                users[item] += 1.0;
            }
        }
        for (a, b) in (0..items.len()).flat_map(|a| (0..items.len()).map(move |b| (a, b))) {
            together[items[a]][items[b]] +=
                f64::from(a.abs_diff(b) <= 100) * libm::pow(items.len() as f64, -0.6);
        }
    }
    [together, after].map(|table| {
        let cell = |j: usize, i: usize| {
            f64::from(i != j) * table[j][i] * libm::pow(users[j], -0.7) * libm::pow(users[i], -0.3)
        };
        (0..ITEMS).map(|j| (0..ITEMS).map(|i| cell(j, i)).collect()).collect()
    })
}

fn assert_close(found: f64, expected: f64, tolerance: f64) {
    assert!((found - expected).abs() <= tolerance * expected.abs().max(0.01), "{found} is not {expected}");
}

#[test]
fn each_table_keeps_the_largest_values_of_its_definition() {
    let (cx, histories) = (Context::unlimited(2), histories(200));
    let tables = NeighbourTables::count(&log_of(&histories, &cx), true, 2, 1 << 30, &cx).unwrap();
    for (table, expected) in [&tables.together, &tables.after].into_iter().zip(by_definition(&histories)) {
        for (item, mut expected) in (0..).zip(expected) {
            let (neighbours, values) = table.row(item);
            for (&neighbour, &value) in neighbours.iter().zip(values) {
                assert_close(value.into(), expected[neighbour as usize], 1e-4);
            }
            expected.sort_by(|a, b| b.total_cmp(a));
            assert_eq!(values.len(), expected.iter().filter(|&&value| value > 0.0).count().min(100));
            values
                .iter()
                .zip(expected)
                .for_each(|(&value, expected)| assert_close(value.into(), expected, 1e-4));
        }
    }
    let (together, twice) = (dense(&tables.together), dense(&tables.twice));
    for (j, i) in (0..ITEMS).flat_map(|j| (0..ITEMS).map(move |i| (j, i))) {
        let square: f64 = (0..ITEMS).map(|via| together[j][via] * together[via][i]).sum();
        assert_close(twice[j][i], if together[j][i] > 0.0 { square } else { 0.0 }, 1e-4);
    }
}

#[test]
fn popular_items_are_sampled_alike_at_any_threads_and_budget() {
    let (cx, histories) = (Context::unlimited(3), histories(2500));
    let log = log_of(&histories, &cx);
    assert!(log.counts.users[0] > 1000);
    let [at_once, in_batches] = [(1, 1 << 30), (3, 40_000)]
        .map(|(workers, bytes)| NeighbourTables::count(&log, true, workers, bytes, &cx).unwrap());
    assert_eq!(dense(&at_once.twice), dense(&in_batches.twice));
    assert_eq!(dense(&at_once.after), dense(&in_batches.after));
    let (neighbours, values) = at_once.together.row(0);
    let [together, _] = by_definition(&histories);
    let exact = neighbours.iter().map(|&item| together[0][item as usize]).sum();
    assert_close(values.iter().copied().map(f64::from).sum(), exact, 0.1);
}

#[test]
fn the_score_is_that_of_its_formula() {
    let (cx, histories) = (Context::unlimited(1), histories(200));
    let log = log_of(&histories, &cx);
    let mut generator = random::stream(2, Purpose::Start, 0);
    let mut rows = |count: usize| -> Vec<f32> {
        (0..count * WIDTH)
            .map(|at| if at % WIDTH < LEAD + RANK { generator.random::<f32>() - 0.3 } else { 0.0 })
            .collect()
    };
    let (items, profile) = (rows(ITEMS), Profile { row: rows(1), events: histories[16].clone() });
    let users = &log.counts.users;
    let catalogue = Catalogue::count(&log, true, (&items, RANK), 1, 1 << 30, &cx).unwrap();
    let blend = Blend {
        weights: [0.4, -0.1, 0.3, 0.2, 0.5, 2.0],
        decays: [0.5, 0.5, 1.2, 0.0, 0.8, 0.7],
        hot: 0.05,
        averaging: 0.7,
        table_popularity: -0.2,
        factor_popularity: 0.1,
        lift: 0.6,
        steadiness: 0.25,
        smoothing: 2.0,
        half_life: 0.1,
    };
    let units = Units { signals: [0.3, 0.2, 0.5, 1.5, 0.1, 0.9], users: 20.0 };
    let shares: Vec<f32> = (0..ITEMS).map(|item| (item % 7) as f32 / 384.0).collect();
    let gains = Gains::new(&blend, &units, users, &shares, &[]);
    let signals = Signals { catalogue: &catalogue, rows: &items, width: WIDTH };
    let blender = Blender { signals, blend: &blend, units: &units, gains: &gains };
    let scores =
        blender.scores(&blender.query(&profile, None, &mut Vec::new()), &Vec::from_iter(0..ITEMS as u32));

    let factors =
        |row: &[f32]| -> Vec<f64> { row[LEAD..LEAD + RANK].iter().copied().map(f64::from).collect() };
    let y: Dense = items.chunks(WIDTH).map(factors).collect();
    let dot = |a: &[f64], b: &[f64]| a.iter().zip(b).map(|(a, b)| a * b).sum::<f64>();
    let gramian = crate::solve::Matrix::from_fn(RANK, RANK, |a, b| y.iter().map(|row| row[a] * row[b]).sum());
    let inverse = gramian.with_jitter(0.1).inverse();
    let NeighbourTables { together, twice, after } = &catalogue.tables;
    let tables = [together, twice, after].map(dense);
    let weight = |signal: Signal| f64::from(blend.weights[signal as usize] / units.signals[signal as usize]);
    let over_history = |signal: Signal, term: &dyn Fn(usize) -> f64| {
        let decayed = |step: u32| libm::pow(f64::from(1 + step), -f64::from(blend.decays[signal as usize]));
        let sum: f64 = profile.scored().map(|(j, step)| decayed(step) * term(j as usize)).sum();
        weight(signal) * sum / libm::pow(profile.scored().map(|(_, step)| decayed(step)).sum(), 0.7)
    };
    let pairs = f64::from(users.iter().sum::<u32>());
    for (i, score) in scores.into_iter().enumerate() {
        let of_table = |signal: Signal| over_history(signal, &|j| tables[signal as usize][j][i]);
        let of_tables = of_table(Signal::Together) + of_table(Signal::Twice) + of_table(Signal::After);
        let solved: Vec<f64> = (0..RANK).map(|row| dot(inverse.row(row), &y[i])).collect();
        let of_factors = weight(Signal::Factors) * dot(&factors(&profile.row), &y[i])
            + over_history(Signal::RecentFactors, &|j| dot(&y[j], &solved));
        let again = over_history(Signal::Again, &|j| f64::from(j == i));
        let (n, recent) = (f64::from(users[i]), f64::from(shares[i]) * pairs);
        let lift = libm::pow((recent + 0.25 * n + 2.0) / (1.25 * n + 2.0), 0.6);
        let personal = libm::pow(n / 20.0, -0.2) * of_tables + libm::pow(n / 20.0, 0.1) * of_factors + again;
        assert_close(score.into(), lift * personal + 0.05 * recent / (6.0 / 384.0 * pairs), 1e-3);
    }
}

#[test]
fn fashion_weighs_events_by_their_age_and_moves_on() {
    let item_at = |time: i64| u32::from(time % 3 == 0 || time > 2700);
    let ages_of = |times: std::ops::Range<i64>| {
        let mut ages = AgeHistogram::new(2, times.clone().collect());
        times.for_each(|time| ages.add(item_at(time), time));
        ages
    };
    let weight = |time: i64| libm::exp2((time - 2999) as f64 / 150.0);
    let exact = (0..3000).filter(|&time| item_at(time) == 1).map(weight).sum::<f64>()
        / (0..3000).map(weight).sum::<f64>();
    assert_close(ages_of(0..3000).shares(0.05)[1].into(), exact, 0.01);
    let [start, end] = ages_of(0..3000).span(0.05);
    assert_close((end - start) as f64, 150.0, 0.15);

    let mut shares = ages_of(0..2500).shares(150.0 / 2500.0);
    advance(&mut shares, &ages_of(2500..3000).shares(150.0 / 500.0), 500, 150.0);
    assert_close(shares[1].into(), exact, 0.01);
}

#[test]
fn later_events_come_first_and_a_basket_is_one_step() {
    let picks = |events: &[(i64, u32)]| {
        events.iter().map(|&(time, item)| TimedPick { time, item }).collect::<Vec<_>>()
    };
    let old = History::default().followed_by(&mut picks(&[(1, 7), (5, 8), (5, 8)]), 0);
    let new = History(&old).followed_by(&mut picks(&[(9, 2), (6, 3)]), 0);
    assert_eq!(History(&new).events().collect::<Vec<_>>(), [(2, 0), (3, 1), (8, 2), (8, 2), (7, 3)]);
}
