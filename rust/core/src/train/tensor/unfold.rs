//! Writing a tensor's entries as those of a matrix with joined ids.

use std::sync::Arc;

use arrow_array::{ArrayRef, Float32Array, Int64Array, RecordBatch};

use crate::ids::{Id, IdIndex, IdType, Ids};
use crate::model::{Cell, Unfolding};
use crate::store::{Axis, BuildOptions, Builder, Closing, ColumnSet, Duplicates, Encoding};
use crate::view::{Listing, View};
use crate::{Context, Error, Result, budget};

/// Entries that are held at once.
pub const BATCH: usize = 1 << 16;
/// Of an entry of a batch, as it is listed and as it is joined.
const BYTES_PER_ENTRY: u64 = 48;

pub fn contexts_of(view: &View) -> Result<&Axis> {
    view.store.contexts.as_ref().ok_or_else(|| {
        Error::Option(
            "only one of the training and the validation entries has contexts; read both with context= (--context), or neither".into(),
        )
    })
}

/// The `ids`, but a date that `others` have in another spelling is spelled as there.
pub fn spelled_as<'a>(ids: &'a Ids, others: &'a Ids) -> Vec<Id<'a>> {
    if std::ptr::eq(ids, others) {
        return ids.iter().collect();
    }
    let index = IdIndex::new(others);
    ids.iter().map(|id| index.find(id).map_or(id, |row| others.get(row as usize))).collect()
}

/// Of the users, the items and the contexts of a view's store, by row.
pub struct Hashes([Vec<u64>; 3]);

impl Hashes {
    /// The ids are taken as `train` spells them.
    pub fn new(view: &View, train: &View, cx: &Context) -> Result<Self> {
        let (own, other) = (&view.store, &train.store);
        let axes = [
            (&own.users, &other.users),
            (&own.items, &other.items),
            (contexts_of(view)?, contexts_of(train)?),
        ];
        let of_axis = |(own, other): &(&Axis, &Axis)| {
            (own.ids.len() * (size_of::<Id>() + size_of::<u64>())) as u64
                + budget::index_bytes(other.ids.len())
        };
        let batch = view.entries.blocks.block_bytes() + BATCH as u64 * BYTES_PER_ENTRY;
        cx.require(axes.iter().map(of_axis).sum::<u64>() + batch, "join these ids")?;
        Ok(Self(
            axes.map(|(own, other)| spelled_as(&own.ids, &other.ids).iter().map(|id| id.hash()).collect()),
        ))
    }

    pub fn cells(&self, batch: &Listing) -> impl Iterator<Item = Cell> + Clone {
        let [users, items, contexts] = &self.0;
        batch.users.iter().zip(&batch.items).zip(&batch.extras.contexts).map(|((&user, &item), &context)| {
            Cell {
                user: users[user as usize],
                item: items[item as usize],
                context: contexts[context as usize],
            }
        })
    }

    fn bytes(&self) -> u64 {
        self.0.iter().map(|hashes| size_of_val(hashes.as_slice()) as u64).sum()
    }
}

/// A temporary store of one unfolding of a view.
pub fn store(view: &View, hashes: &Hashes, unfolding: Unfolding, cx: &Context) -> Result<View> {
    cx.hold(hashes.bytes() + view.entries.blocks.block_bytes() + BATCH as u64 * BYTES_PER_ENTRY);
    let columns = view.entries.columns().intersection(ColumnSet::WEIGHT);
    let options = BuildOptions {
        name: "the entries with joined ids".into(),
        folder: None,
        encoding: Encoding::Arrow,
        duplicates: Duplicates::Keep,
        columns,
        symmetric: false,
        expected: Some(view.len()),
    };
    let mut builder = Builder::new(options, cx)?;
    cx.begin("joining ids", view.store.users.stripes());
    for stripe in 0..view.store.users.stripes() {
        view.for_each_batch(stripe, ColumnSet { context: true, ..columns }, BATCH, |batch| {
            let ids = |side: usize| {
                let ids = hashes.cells(batch).map(|cell| unfolding.ids(cell)[side]);
                Arc::new(Int64Array::from_iter_values(ids)) as ArrayRef
            };
            let floats = |floats: &[f32]| Arc::new(Float32Array::from(floats.to_vec())) as ArrayRef;
            let mut joined = vec![("user", ids(0)), ("item", ids(1)), ("value", floats(&batch.values))];
            joined.extend(columns.weight.then(|| ("weight", floats(&batch.extras.weights))));
            let joined = RecordBatch::try_from_iter(joined).map_err(|error| Error::Engine(error.into()))?;
            builder.push(&joined, cx)
        })?;
        cx.status().done += 1;
    }
    let closing = Closing {
        user_type: IdType::Int64,
        item_type: IdType::Int64,
        context_type: None,
        columns,
        time_scale: serde_json::Value::Null,
        origin: view.store.origin.clone(),
    };
    builder.finish(closing, cx).map(View::whole)
}
