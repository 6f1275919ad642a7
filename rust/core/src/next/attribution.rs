//! What each of a user's own items adds to their score of an item.

use super::blend::Signal;
use super::query::Blender;
use super::signals::Profile;
use crate::kernel::lanes::dot;

pub struct Attribution<'a> {
    blender: Blender<'a>,
    /// The weighted events of each signal that is a sum over the history.
    signals: [(Signal, Vec<(u32, f32)>); 5],
}

impl<'a> Attribution<'a> {
    pub fn new(blender: Blender<'a>, profile: &Profile) -> Self {
        let weighted = |signal| (signal, profile.weighted(signal, blender.blend, blender.units));
        Self { blender, signals: Signal::OF_HISTORY.map(weighted) }
    }

    /// `shares` has what each of the rising `own` items adds to the dot product of the user's factors
    /// and the `listed` item's. It becomes what each adds to the whole score.
    pub fn complete(&self, listed: u32, own: &[u32], shares: &mut [f32]) {
        let Blender { signals, blend, units, gains } = self.blender;
        let [of_tables, of_factors, of_again] =
            [&gains.tables, &gains.factors, &gains.again].map(|gains| gains[listed as usize]);
        let of_own_factors = of_factors * blend.multiplier(Signal::Factors, 1.0, units);
        shares.iter_mut().for_each(|share| *share *= of_own_factors);
        // The inverse Gramian is symmetric, so it can be applied to the listed item instead.
        let mut vector = vec![0.0; signals.width];
        signals.add_recent_vector([(listed, 1.0)].into_iter(), &mut vector);
        let evidence = |signal: Signal, item: u32| match signals.table(signal) {
            Some(table) => {
                let (neighbours, values) = table.row(item);
                let found = neighbours.iter().position(|&neighbour| neighbour == listed);
                found.map_or(0.0, |at| of_tables * values[at])
            }
            None if signal == Signal::RecentFactors => {
                of_factors * dot(&signals.rows[item as usize * signals.width..][..signals.width], &vector)
            }
            None if item == listed => of_again,
            None => 0.0,
        };
        for (signal, events) in &self.signals {
            for &(item, weight) in events {
                if let Ok(place) = own.binary_search(&item) {
                    shares[place] += weight * evidence(*signal, item);
                }
            }
        }
    }
}
