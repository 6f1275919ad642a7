//! Asking each member of a mixture for its predictions.

use super::context_ids::ContextIds;
use super::nearby::{KnownError, Nearby};
use super::unfolding::{Cell, Unfolding};
use crate::base::Side;
use crate::ids::Id;
use crate::model::interval::ErrorSizes;
use crate::model::mixing::{MEMBERS, PATTERNS, UNFOLDINGS};
use crate::model::{Model, Pager};
use crate::store::ColumnSet;
use crate::view::View;
use crate::{Context, Result, budget};

/// Entries that are predicted at once.
pub const BATCH: usize = 1 << 14;

/// Entries as rows of the model of the pairs, and places among the contexts.
#[derive(Default)]
pub struct Places {
    pub users: Vec<u32>,
    pub items: Vec<u32>,
    pub contexts: Vec<Option<u32>>,
}

/// What the members make of one entry.
#[derive(Clone, Copy, Default)]
pub struct Opinions {
    /// None if the user, the item or the context is unseen. The model of the pairs then answers alone.
    pub cell: Option<(Cell, u32)>,
    /// Whether the user or the item is.
    pub has_unseen_id: bool,
    pub pattern: usize,
    /// Zero for a member that is not in the pattern.
    pub predictions: [f32; MEMBERS],
    /// The size that each member expects its error to have, if that was asked for.
    pub error_sizes: [f32; MEMBERS],
}

impl Opinions {
    pub fn mixed(&self, weights: &[[f32; MEMBERS]; PATTERNS]) -> f32 {
        weights[self.pattern]
            .iter()
            .zip(self.predictions)
            .map(|(weight, prediction)| weight * prediction)
            .sum()
    }

    /// What the error of the mixed prediction is in proportion to. It is larger where the members disagree.
    pub fn error_size(&self, weights: &[[f32; MEMBERS]; PATTERNS]) -> f64 {
        let mixed = f64::from(self.mixed(weights));
        let of_member = |member: usize| {
            let disagreement = (f64::from(self.predictions[member]) - mixed).abs();
            f64::from(weights[self.pattern][member]) * (f64::from(self.error_sizes[member]) + disagreement)
        };
        (0..MEMBERS).map(of_member).sum::<f64>().max(f32::MIN_POSITIVE.into()).min(f32::MAX.into())
    }

    pub fn nearby(&self, errors: &[KnownError]) -> Nearby {
        self.cell.map(|(cell, place)| Nearby::find(errors, cell.pair(), place)).unwrap_or_default()
    }
}

struct Member<'a> {
    pager: Pager<'a>,
    error_sizes: Option<ErrorSizes<'a>>,
}

impl Member<'_> {
    /// Fills in this member's part of the opinions that are `wanted`.
    fn answer(
        &self,
        member: usize,
        [users, items]: [&[u32]; 2],
        opinions: &mut [Opinions],
        wanted: impl Fn(&Opinions) -> bool,
    ) -> Result<()> {
        let mut predictions = vec![0.0; users.len()];
        self.pager.model.predict_paged(&self.pager, users, items, &mut predictions)?;
        for (at, opinions) in opinions.iter_mut().enumerate().filter(|(_, opinions)| wanted(opinions)) {
            opinions.predictions[member] = predictions[at];
            if let Some(sizes) = &self.error_sizes {
                let size = sizes.expected(users[at], items[at], predictions[at]);
                opinions.error_sizes[member] = (size as f32).min(f32::MAX);
            }
        }
        Ok(())
    }
}

pub struct Mixer<'a> {
    pairs: Member<'a>,
    unfoldings: [Option<Member<'a>>; UNFOLDINGS],
    contexts: &'a ContextIds,
}

impl<'a> Mixer<'a> {
    /// `sizes_errors` asks for the `error_sizes` of every member that has intervals.
    pub fn new(
        pairs: &'a Model,
        unfoldings: [Option<&'a Model>; UNFOLDINGS],
        contexts: &'a ContextIds,
        sizes_errors: bool,
        cx: &Context,
    ) -> Result<Self> {
        let member = |model: &'a Model| {
            let error_sizes = if sizes_errors { ErrorSizes::of(model, cx)? } else { None };
            Ok::<_, crate::Error>(Member { pager: Pager::one_of(MEMBERS, model, cx), error_sizes })
        };
        let [first, second, third] = unfoldings.map(|model| model.map(member).transpose());
        Ok(Self { pairs: member(pairs)?, unfoldings: [first?, second?, third?], contexts })
    }

    fn members(&self) -> impl Iterator<Item = &Member<'a>> {
        [&self.pairs].into_iter().chain(self.unfoldings.iter().flatten())
    }

    pub fn is_releasing(&self) -> bool {
        self.members().any(|member| member.pager.is_releasing())
    }

    /// What all workers share: the members' pages and ids.
    pub fn shared_bytes(&self) -> u64 {
        let of_member = |Member { pager, .. }: &Member| {
            let tables = pager.model.tables.iter();
            pager.bytes() + tables.map(|table| table.index_bytes_wanted().max(table.ids.bytes())).sum::<u64>()
        };
        self.members().map(of_member).sum::<u64>() + budget::index_bytes(self.contexts.ids().len())
    }

    /// What one batch takes.
    pub fn batch_bytes(&self) -> u64 {
        let rank = self.members().map(|member| member.pager.model.header.rank).max().unwrap_or(0);
        BATCH as u64 * (budget::copied_pair_bytes(rank) + 2 * size_of::<Opinions>() as u64)
    }

    pub fn opinions(&self, places: &Places) -> Result<Vec<Opinions>> {
        let Places { users, items, contexts } = places;
        let tables = &self.pairs.pager.model.tables;
        let hash = |side: Side, row: u32| {
            let table = &tables[side as usize];
            (row != table.unseen()).then(|| table.ids.get(row as usize).hash())
        };
        let begin = |((&user, &item), context): ((&u32, &u32), &Option<u32>)| {
            let pair = hash(Side::Users, user).zip(hash(Side::Items, item));
            let cell = pair.zip(*context).map(|((user, item), place)| {
                (Cell { user, item, context: self.contexts.ids().get(place as usize).hash() }, place)
            });
            Opinions { cell, has_unseen_id: pair.is_none(), ..Opinions::default() }
        };
        let mut all: Vec<Opinions> = users.iter().zip(items).zip(contexts).map(begin).collect();
        self.pairs.answer(0, [users, items], &mut all, |_| true)?;
        for (unfolding, member) in Unfolding::ALL.into_iter().zip(&self.unfoldings) {
            let Some(member) = member else { continue };
            let [of_rows, of_columns] = &member.pager.model.tables;
            let find = |opinions: &mut Opinions| {
                let [row, column] = unfolding.ids(opinions.cell?.0).map(Id::Int);
                let found = (of_rows.index().find(row)?, of_columns.index().find(column)?);
                opinions.pattern |= unfolding.bit();
                Some(found)
            };
            let unseen = (of_rows.unseen(), of_columns.unseen());
            let (rows, columns): (Vec<u32>, Vec<u32>) =
                all.iter_mut().map(|opinions| find(opinions).unwrap_or(unseen)).unzip();
            let is_known = |opinions: &Opinions| opinions.pattern & unfolding.bit() != 0;
            member.answer(unfolding.member(), [&rows, &columns], &mut all, is_known)?;
        }
        Ok(all)
    }

    /// Folds the entries of each user stripe of a view, which has contexts, into a `T`. `visit` gets the
    /// opinions on an entry, its value and its weight. `held` is the memory that the caller needs meanwhile.
    pub fn scan<T: Default + Send>(
        &self,
        view: &View,
        (stage, held): (&'static str, u64),
        cx: &Context,
        visit: impl Fn(&mut T, &Opinions, f32, f32) + Sync,
    ) -> Result<Vec<T>> {
        let store = &view.store;
        let context_ids = store.contexts.as_ref().map(|axis| axis.ids.to_array());
        let maps = budget::row_map_bytes(
            store.users.ids.len()
                + store.items.ids.len()
                + 2 * context_ids.as_ref().map_or(0, |ids| ids.len()),
        );
        let each = view.entries.blocks.block_bytes() + self.batch_bytes();
        let workers = cx.workers_within(held + maps + self.shared_bytes(), each, "predict in contexts")?;
        let [users, items] = &self.pairs.pager.model.tables;
        let (user_rows, item_rows) =
            (users.rows_of(&store.users.ids.to_array())?, items.rows_of(&store.items.ids.to_array())?);
        let context_places =
            context_ids.map(|ids| self.contexts.places_of(&ids)).transpose()?.unwrap_or_default();
        cx.begin(stage, store.users.stripes());
        cx.map(workers, store.users.stripes(), |(): &mut (), stripe| {
            let mut folded = T::default();
            view.for_each_batch(stripe, ColumnSet { context: true, ..ColumnSet::WEIGHT }, BATCH, |batch| {
                let place_of = |&row: &u32| context_places.get(row as usize).copied().flatten();
                let places = Places {
                    users: batch.users.iter().map(|&row| user_rows[row as usize]).collect(),
                    items: batch.items.iter().map(|&row| item_rows[row as usize]).collect(),
                    contexts: batch.extras.contexts.iter().map(place_of).collect(),
                };
                for (at, opinions) in self.opinions(&places)?.iter().enumerate() {
                    let weight = batch.extras.weights.get(at).copied().unwrap_or(1.0);
                    visit(&mut folded, opinions, batch.values[at], weight);
                }
                cx.check()
            })?;
            cx.status().done += 1;
            Ok(folded)
        })
    }
}
