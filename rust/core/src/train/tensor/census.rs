//! What one reading of a tensor's entries tells.

use super::unfold::{BATCH, Hashes, contexts_of, spelled_as};
use crate::ids::{Dictionary, Id, IdType, Survey, Tally};
use crate::model::{ContextIds, TripleSample, UNFOLDINGS, Unfolding};
use crate::store::ColumnSet;
use crate::view::View;
use crate::{Context, Result};

pub struct Census {
    pub entries: u64,
    /// Those that have entries.
    pub contexts: ContextIds,
    pub context_type: IdType,
    pub sample: TripleSample,
    /// By unfolding and side: the ids, whose number is an estimate.
    pub tallies: [[Tally; 2]; UNFOLDINGS],
}

impl Census {
    /// The first view has the training entries.
    pub fn take(views: &[&View], cx: &Context) -> Result<Self> {
        let entries = views.iter().map(|view| view.len()).sum();
        let mut sample = TripleSample::new(entries);
        let mut surveys = Unfolding::ALL.map(|_| [(); 2].map(|()| Survey::after(Dictionary::default())));
        let mut contexts = Vec::new();
        for view in views {
            let hashes = Hashes::new(view, views[0], cx)?;
            let mut is_present = vec![false; contexts_of(view)?.ids.len()];
            cx.begin("counting joined ids", view.store.users.stripes());
            for stripe in 0..view.store.users.stripes() {
                view.for_each_batch(
                    stripe,
                    ColumnSet { context: true, ..ColumnSet::NONE },
                    BATCH,
                    |batch| {
                        batch.extras.contexts.iter().for_each(|&row| is_present[row as usize] = true);
                        for cell in hashes.cells(batch) {
                            sample.offer(cell);
                            for (unfolding, sides) in Unfolding::ALL.into_iter().zip(&mut surveys) {
                                sides
                                    .iter_mut()
                                    .zip(unfolding.ids(cell))
                                    .for_each(|(side, id)| side.add_id(Id::Int(id)));
                            }
                        }
                        cx.check()
                    },
                )?;
                cx.status().done += 1;
            }
            let spelled = spelled_as(&contexts_of(view)?.ids, &contexts_of(views[0])?.ids);
            contexts.extend(
                spelled.into_iter().zip(is_present).filter_map(|(id, is_present)| is_present.then_some(id)),
            );
        }
        let contexts = ContextIds::sorted(contexts);
        let context_type = contexts.ids().iter().fold(contexts_of(views[0])?.id_type, IdType::admit);
        let tallies = surveys.map(|sides| sides.map(|survey| survey.tally()));
        Ok(Self { entries, contexts, context_type, sample, tallies })
    }

    /// About how many rows and columns an unfolding has.
    pub fn ids(&self, unfolding: Unfolding) -> [u64; 2] {
        self.tallies[unfolding as usize].each_ref().map(Tally::ids)
    }
}
