//! What the judges make of the tuned blend, for the record.

use crate::base::{ActivityNdcg, BlendRecord, PartEffect};
use crate::next::{Blend, Judge, Jury, Signal, largest};
use crate::{Context, Result};

/// The length of the lists that are reported on.
const LENGTH: usize = 20;
/// The head of the catalogue is this share of its items: those with the most users.
const HEAD: f64 = 0.01;
/// Those that the baseline of fashion tries, beside the blend's own.
const LATELY_HALF_LIVES: [f32; 4] = [1.0 / 8.0, 1.0 / 32.0, 1.0 / 128.0, 1.0 / 512.0];

/// The parts of a score, as a report names them. Fashion has no signal.
const PARTS: [(&str, &[Signal]); 5] = [
    ("fashion", &[]),
    ("neighbours", &[Signal::Together, Signal::Twice]),
    ("order", &[Signal::After]),
    ("factors", &[Signal::Factors, Signal::RecentFactors]),
    ("repeats", &[Signal::Again]),
];

/// The blend with only one part, and the blend without it. Plain popularity stays to break ties.
fn alone_and_without(blend: &Blend, signals: &[Signal]) -> [Blend; 2] {
    let (mut alone, mut without) = (*blend, *blend);
    for signal in Signal::ALL {
        let lacking = if signals.contains(&signal) { &mut without } else { &mut alone };
        lacking.weights[signal as usize] = 0.0;
    }
    let timeless = if signals.is_empty() { &mut without } else { &mut alone };
    (timeless.lift, timeless.hot) = (0.0, 1e-9);
    [alone, without]
}

/// A user's own items by their number of events, and the latest first among equals.
fn own_items() -> Blend {
    let mut blend = Blend { smoothing: 1.0, half_life: 1.0, ..Blend::default() };
    (blend.weights[Signal::Again as usize], blend.decays[Signal::Again as usize]) = (1.0, 0.01);
    blend
}

/// All of the record but for the course of the search.
pub fn of(blend: &Blend, jury: &Jury, judges: &[Judge], repeats: bool, cx: &Context) -> Result<BlendRecord> {
    let mut blends = vec![*blend];
    blends.extend(PARTS.iter().flat_map(|(_, signals)| alone_and_without(blend, signals)));
    let (fashion_alone, own) = (blends[1], blends.len());
    blends.push(own_items());
    blends.extend(LATELY_HALF_LIVES.map(|half_life| Blend { half_life, ..fashion_alone }));
    let outcomes = jury.outcomes(&blends, LENGTH, true, cx)?;
    let mean =
        |lane: usize| outcomes.iter().map(|it| f64::from(it.ndcg[lane])).sum::<f64>() / outcomes.len() as f64;
    let mut parts = Vec::new();
    for (place, (name, signals)) in PARTS.into_iter().enumerate() {
        if signals.is_empty() || signals.iter().any(|&signal| blend.weights[signal as usize] != 0.0) {
            // Without a clock, what is in fashion is what has always been popular.
            let name = if signals.is_empty() && jury.ages.is_none() { "popularity" } else { name };
            parts.push(PartEffect {
                part: name.into(),
                alone: mean(1 + 2 * place),
                without: mean(2 + 2 * place),
            });
        }
    }

    let mut by_activity: Vec<_> =
        (0..16).map(|power| ActivityNdcg { least: 1 << power, ..Default::default() }).collect();
    for outcome in &outcomes {
        let bin = &mut by_activity[outcome.events.ilog2() as usize];
        bin.users += 1;
        bin.ndcg += (f64::from(outcome.ndcg[0]) - bin.ndcg) / bin.users as f64;
        bin.fashion_ndcg += (f64::from(outcome.ndcg[1]) - bin.fashion_ndcg) / bin.users as f64;
    }
    by_activity.retain(|bin| bin.users > 0);

    let users: Vec<f32> = jury.users.iter().map(|&users| users as f32).collect();
    let items = users.iter().filter(|&&users| users > 0.0).count();
    let mut head = largest(&users, (HEAD * items as f64).ceil() as usize);
    head.sort_unstable();
    let share_of_head = |lists: Vec<&Vec<u32>>| {
        let of_list = |list: &&Vec<u32>| {
            list.iter().filter(|item| head.binary_search(item).is_ok()).count() as f64
                / list.len().max(1) as f64
        };
        lists.iter().map(of_list).sum::<f64>() / lists.len() as f64
    };
    Ok(BlendRecord {
        users: outcomes.len() as u64,
        ndcg: mean(0),
        lately_ndcg: (own + 1..blends.len()).map(mean).fold(mean(1), f64::max),
        own_ndcg: repeats.then(|| mean(own)),
        parts,
        by_activity,
        last_half_life: jury.ages.map(|ages| ages.span(blend.half_life.into())),
        head_items: head.len() as u64,
        head_share_of_lists: share_of_head(outcomes.iter().map(|outcome| &outcome.list).collect()),
        head_share_of_picks: share_of_head(judges.iter().map(|judge| &judge.wanted).collect()),
        ..BlendRecord::default()
    })
}
