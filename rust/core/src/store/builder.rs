//! Building a store from a stream of batches: number the ids and spill, then sort by stripe.

use std::fs::File;
use std::path::PathBuf;

use arrow_array::RecordBatch;
use arrow_array::cast::AsArray;
use arrow_array::types::{Float32Type, Int64Type};
use serde::Deserialize;

use super::arrange::Duplicates;
use super::encoding::Encoding;
use super::entry::{ExtrasRef, LARGEST_VALUE, is_weight};
use super::folder::StoreFolder;
use super::grid::{self, Axis, Grid, Place};
use super::ipc;
use super::layout::Layout;
use super::manifest::{ID_FILES, IdsRecord, Manifest};
use super::open::Store;
use super::preflight::Preflight;
use super::scatter::Scatter;
use super::spill::Spill;
use super::writer::GridWriter;
use crate::base::context::lock;
use crate::base::error::At;
use crate::base::files;
use crate::budget::ColumnSet;
use crate::ids::{BUCKETS, Dictionary, IdType, Ids, Survey, bucket_of};
use crate::{Context, Error, Result, sys};

/// Entries handled at once, so that their codes stay in the cache.
const SLICE: usize = 1 << 17;

/// What is known of a source before it is read.
#[derive(Debug, Deserialize)]
pub struct BuildOptions {
    /// The source, for messages.
    pub name: String,
    /// The folder to keep the store in; else it is temporary.
    pub folder: Option<PathBuf>,
    /// Of the entries' files.
    pub encoding: Encoding,
    /// What becomes of a repeated pair.
    pub duplicates: Duplicates,
    /// The optional columns that the batches may have.
    #[serde(flatten)]
    pub columns: ColumnSet,
    /// Whether both sides have the same ids, and `(a, b)` is the pair `(b, a)`.
    #[serde(default)]
    pub symmetric: bool,
    /// About how many entries will come, to check the free space first.
    pub expected: Option<u64>,
}

/// What is known of the source only once all of it has been read.
#[derive(Debug, Deserialize)]
pub struct Closing {
    /// The type that the source gave its users.
    pub user_type: IdType,
    /// The same for its items.
    pub item_type: IdType,
    /// The same for its contexts, if it has them.
    #[serde(default)]
    pub context_type: Option<IdType>,
    /// The optional columns that every batch had.
    #[serde(flatten)]
    pub columns: ColumnSet,
    /// What the times stand for, which the store keeps.
    #[serde(default)]
    pub time_scale: serde_json::Value,
    /// A description of the source, which the store keeps.
    pub origin: serde_json::Value,
}

#[derive(Default)]
struct Side {
    dictionary: Dictionary,
    codes: Vec<u32>,
}

/// A store in the making. Dropping it removes all that it wrote.
pub struct Builder {
    options: BuildOptions,
    folder: StoreFolder,
    /// If the store is symmetric, the users' dictionary has the items too.
    sides: [Side; 2],
    contexts: Option<Side>,
    /// In place of the dictionaries, once they have outgrown the budget.
    surveys: Option<Vec<Survey>>,
    spill: Spill,
    preflight: Preflight,
    entries: u64,
}

impl Builder {
    /// Claims the folder, and refuses a budget or a disk that is plainly too small.
    pub fn new(options: BuildOptions, cx: &Context) -> Result<Self> {
        let spill = Spill::new(BUCKETS, options.columns, cx)?;
        let preflight = Preflight::new(options.encoding, options.columns, &spill);
        preflight.check_before_reading(options.expected, cx)?;
        let folder = StoreFolder::claim(options.folder.as_deref(), cx)?;
        preflight.check_space(options.expected.unwrap_or(0), &folder.path, cx)?;
        let contexts = options.columns.context.then(Side::default);
        Ok(Self {
            options,
            folder,
            sides: Default::default(),
            contexts,
            surveys: None,
            spill,
            preflight,
            entries: 0,
        })
    }

    fn held(&self) -> u64 {
        self.sides.iter().chain(&self.contexts).map(|side| side.dictionary.bytes()).sum()
    }

    /// Takes columns `user` and `item` (integers or text), `value` (`f32`) and maybe `time` (`i64`),
    /// `weight` (`f32`) and `context` (integers or text).
    pub fn push(&mut self, batch: &RecordBatch, cx: &Context) -> Result<()> {
        for start in (0..batch.num_rows()).step_by(SLICE) {
            cx.check()?;
            self.push_slice(&batch.slice(start, SLICE.min(batch.num_rows() - start)), cx)?;
            if self.surveys.is_none() && self.held() + self.spill.bytes() > cx.spare() {
                let sides = std::mem::take(&mut self.sides).into_iter().chain(self.contexts.take());
                self.surveys = Some(sides.map(|side| Survey::after(side.dictionary)).collect());
            }
        }
        Ok(())
    }

    fn push_slice(&mut self, batch: &RecordBatch, cx: &Context) -> Result<()> {
        let name = &self.options.name;
        let column = |column| {
            let found = batch.column_by_name(column).filter(|found| found.null_count() == 0);
            found.ok_or_else(|| Error::Data(format!("{name}: the {column} column is missing or has nulls")))
        };
        let (ids, values) = ([column("user")?, column("item")?], column("value")?);
        let context_ids = self.options.columns.context.then(|| column("context")).transpose()?;
        let values = values.as_primitive_opt::<Float32Type>().map(|values| values.values());
        let values = values.ok_or_else(|| Error::Data(format!("{name}: values must be 32-bit floats")))?;
        let times = batch.column_by_name("time").and_then(|times| times.as_primitive_opt::<Int64Type>());
        // A source can lose its times on the way. The spill gets zeros, and the store no times.
        let lost = vec![0; if self.options.columns.time && times.is_none() { values.len() } else { 0 }];
        let mut weights: &[f32] = &[];
        if self.options.columns.weight {
            let given = column("weight")?.as_primitive_opt::<Float32Type>().map(|weights| weights.values());
            weights =
                given.filter(|weights| weights.iter().all(|&weight| is_weight(weight))).ok_or_else(|| {
                    Error::Data(format!("{name}: weights must be finite 32-bit floats above zero"))
                })?;
        }
        let usable = |value: &f32| value.abs() <= LARGEST_VALUE;
        if !values.iter().fold(true, |all, value| all & usable(value)) {
            let at = values.iter().take_while(|value| usable(value)).count();
            let (entry, value) = (self.entries + at as u64 + 1, values[at]);
            return Err(Error::Data(format!(
                "{name}: entry {entry} has the value {value:e}, and values must lie within ±{LARGEST_VALUE:e}; rescale or drop it"
            )));
        }

        self.entries += values.len() as u64;
        if let Some(surveys) = &mut self.surveys {
            let ids = ids.into_iter().chain(context_ids);
            return surveys.iter_mut().zip(ids).try_for_each(|(survey, ids)| survey.add(ids));
        }
        if self.options.symmetric {
            let [Side { dictionary, codes: users }, Side { codes: items, .. }] = &mut self.sides;
            dictionary.encode(ids[0], users)?;
            dictionary.encode(ids[1], items)?;
            users.iter_mut().zip(items).for_each(|(user, item)| orient(dictionary, user, item));
        } else {
            // Small integers are numbered in about the time that it takes to wake another thread.
            let is_slow = (0..2)
                .any(|side| !ids[side].data_type().is_integer() || self.sides[side].dictionary.has_hashed());
            let sides = self.sides.each_mut().map(std::sync::Mutex::new);
            cx.map(if is_slow && values.len() > SLICE / 8 { 2 } else { 1 }, 2, |(): &mut (), side| {
                let Side { dictionary, codes } = &mut **lock(&sides[side]);
                dictionary.encode(ids[side], codes)
            })?;
        }
        let mut contexts: &[u32] = &[];
        if let Some((Side { dictionary, codes }, ids)) = self.contexts.as_mut().zip(context_ids) {
            dictionary.encode(ids, codes)?;
            contexts = codes;
        }
        let times = times.map_or(&lost[..], |times| times.values());
        let extras = ExtrasRef { times, weights, contexts }.only(self.options.columns);
        let [users, items] = &self.sides;
        self.spill.push_columns(&users.codes, &items.codes, values, extras)
    }

    /// Sorts the entries into blocks, and opens the store.
    pub fn finish(mut self, closing: Closing, cx: &Context) -> Result<Store> {
        if self.entries == 0 {
            let name = &self.options.name;
            return Err(Error::Data(format!(
                "{name}: there are no entries; give rows of user, item and value"
            )));
        }
        if let Some(surveys) = &self.surveys {
            let tallies: Vec<_> = surveys.iter().map(Survey::tally).collect();
            return Err(self.preflight.refusal(self.entries, &tallies, cx));
        }
        let symmetric = self.options.symmetric;
        let sides = [0, usize::from(!symmetric)].map(|side| &self.sides[side]);
        let dictionaries: Vec<_> =
            sides.into_iter().chain(&self.contexts).map(|side| &side.dictionary).collect();
        // Both directions are trained on.
        let trained = self.entries * (1 + u64::from(symmetric));
        self.preflight.check_before_sorting(trained, &dictionaries, cx)?;
        let (partitions, user_stripes, item_stripes) =
            grid::shape(trained, dictionaries[0].count(), dictionaries[1].count());
        self.spill.flush()?;
        files::require_space(&self.folder.path, self.preflight.stored_bytes(self.entries))?;
        let held = self.held();
        let [users, items] = self.sides.map(|side| side.dictionary);
        let users = Dealt::new(users, closing.user_type, partitions, user_stripes, cx)?;
        let items = if symmetric {
            users.clone()
        } else {
            Dealt::new(items, closing.item_type, partitions, item_stripes, cx)?
        };
        let context_type = closing.context_type.unwrap_or(IdType::Int64);
        let (contexts, context_rows) =
            self.contexts.map(|side| in_order(&side.dictionary, context_type)).unzip();

        if held > 1 << 24 {
            sys::return_freed_memory();
        }

        let repeated = |user: Place, item: Place, context: Option<u32>| {
            let id = |axis: &Axis, at: Place| {
                axis.ids.get(axis.rows(at.stripe as usize).start + at.local as usize).to_string()
            };
            let name = &self.options.name;
            let (user, item) = (id(&users.axis, user), id(&items.axis, item));
            let within = contexts.as_ref().zip(context).map_or_else(String::new, |(axis, row)| {
                format!(" in context {:?}", axis.ids.get(row as usize).to_string())
            });
            Error::Data(format!(
                "{name}: the pair of user {user:?} and item {item:?} is repeated{within}; remove the repeats, or merge them with duplicates=\"last\", \"mean\" or \"sum\" (--duplicates), or \"keep\" them"
            ))
        };
        let folder = self.folder.path.clone();
        let scatter = Scatter {
            spill: &self.spill,
            buckets: &users.buckets,
            users: &users.places,
            items: &items.places,
            contexts: context_rows.as_deref().unwrap_or_default(),
            writer: GridWriter {
                folder: &folder,
                grid: Grid { partitions, users: users.stripe_rows, items: items.stripe_rows },
                encoding: self.options.encoding,
                columns: self.options.columns.intersection(ColumnSet { context: true, ..closing.columns }),
            },
            duplicates: self.options.duplicates,
            repeated: &repeated,
        };
        let (layout, older_kept) = scatter.write(held, cx)?;
        let layout = Layout { symmetric, ..layout };
        let write_ids = |axis: &Axis, name| {
            let path = folder.join(name);
            let file =
                File::create(&path).and_then(|file| ipc::write_ids(file, &axis.ids)).at("write", &path)?;
            Ok::<_, Error>(IdsRecord { id_type: axis.id_type, file })
        };
        let manifest = Manifest {
            users: write_ids(&users.axis, ID_FILES[0])?,
            items: write_ids(&items.axis, ID_FILES[1])?,
            contexts: contexts.as_ref().map(|axis| write_ids(axis, ID_FILES[2])).transpose()?,
            repeated: self.entries - layout.entries(),
            older_kept,
            layout,
            origin: closing.origin,
            time_scale: closing.time_scale,
        };
        self.folder.sync(cx)?;
        manifest.write(&folder)?;
        let (ids, contexts) = ([users.axis.ids, items.axis.ids], contexts.map(|axis| axis.ids));
        Store::assemble(&folder, manifest, ids, contexts, self.folder.finish())
    }
}

/// Puts the codes of a symmetric pair in the order that is stored. It depends on the two ids alone,
/// and makes each id the user in about half of its pairs.
fn orient(dictionary: &Dictionary, user: &mut u32, item: &mut u32) {
    let [of_user, of_item] = [*user, *item].map(bucket_of);
    let is_kept = if of_user == of_item {
        dictionary.id(*user) <= dictionary.id(*item)
    } else {
        (of_user < of_item) == (of_user + of_item).is_multiple_of(2)
    };
    if !is_kept {
        std::mem::swap(user, item);
    }
}

/// The ids as one stripe in rising order, and the row of each code.
fn in_order(dictionary: &Dictionary, id_type: IdType) -> (Axis, Vec<u32>) {
    let mut codes = Vec::with_capacity(dictionary.count());
    codes.extend((0..BUCKETS).flat_map(|bucket| dictionary.sorted_codes(bucket)));
    codes.sort_unstable_by_key(|&code| dictionary.id(code));
    let mut rows = vec![0; dictionary.code_limit()];
    (0..).zip(&codes).for_each(|(row, &code)| rows[code as usize] = row);
    let ids = Ids::collect(codes.iter().map(|&code| dictionary.id(code)));
    let id_type = ids.iter().fold(id_type, IdType::admit);
    (Axis::new(ids, id_type, &[codes.len() as u32]), rows)
}

/// One side's ids, dealt into stripes.
#[derive(Clone)]
struct Dealt {
    axis: Axis,
    buckets: Vec<Vec<usize>>,
    stripe_rows: Vec<u32>,
    /// By code.
    places: Vec<Place>,
}

impl Dealt {
    fn new(
        dictionary: Dictionary,
        id_type: IdType,
        partitions: usize,
        stripes: usize,
        cx: &Context,
    ) -> Result<Self> {
        let buckets = grid::deal(&dictionary.loads, partitions, stripes);
        let codes = cx.map(cx.threads(), stripes, |(): &mut (), stripe| {
            Ok(buckets[stripe].iter().flat_map(|&bucket| dictionary.sorted_codes(bucket)).collect::<Vec<_>>())
        })?;
        let mut places = vec![Place::default(); dictionary.code_limit()];
        for (stripe, codes) in (0..).zip(&codes) {
            (0..).zip(codes).for_each(|(local, &code)| places[code as usize] = Place { stripe, local });
        }
        let ids = Ids::collect(codes.iter().flatten().map(|&code| dictionary.id(code)));
        let id_type = ids.iter().fold(id_type, IdType::admit);
        let stripe_rows: Vec<u32> = codes.iter().map(|codes| codes.len() as u32).collect();
        Ok(Self { axis: Axis::new(ids, id_type, &stripe_rows), buckets, stripe_rows, places })
    }
}
