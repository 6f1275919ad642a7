//! A fitted model. It is its file: every part is read in place from one checked container.

mod barred;
pub(crate) mod baselines;
mod candidates;
mod counts;
mod errors;
mod exclusion;
mod explain;
pub(crate) mod family;
mod header;
mod interval;
mod lists;
mod mixing;
mod mixture;
mod new_row;
mod next;
mod pager;
mod predict;
mod queries;
mod recent;
mod recommend;
pub(crate) mod seen;
mod similar;
mod symmetric;
mod user_items;
mod writer;

use std::fs::File;
use std::path::Path;
use std::sync::OnceLock;

use arrow_array::{Array, Int64Array};
use arrow_buffer::ScalarBuffer;
use candidates::LazySketch;
use counts::ListedCounts;
use family::Family;
use mixture::Mixture;

pub use baselines::Baseline;
pub use errors::Errors;
pub use exclusion::Exclusion;
pub use header::{Header, Unlisted};
pub use lists::Ranking;
pub(crate) use mixing::{MEMBERS, PATTERNS, UNFOLDINGS};
pub use mixing::{Mixing, MixingRecord, Smoothing};
pub(crate) use mixture::{Cell, ContextIds, Ingredients, KnownError, Mixer, Nearby, Opinions, TripleSample};
pub use mixture::{Predictions, Unfolding};
pub use new_row::NewRows;
pub use next::Blending;
pub(crate) use next::Learning;
pub(crate) use pager::Pager;
pub use queries::Queries;
pub use recent::Recent;
pub use recommend::{Best, Choice, Request};
pub use seen::Seen;
pub use user_items::{EventColumns, UserItems};
pub use writer::{ModelWriter, UnseenRow};

use crate::Result;
use crate::base::container::{Container, Kind};
use crate::base::error::At;
use crate::base::{Moments, Side};
use crate::ids::{IdIndex, Ids, for_each_id};
use crate::kernel::{LEAD, MAX_RANK, row_width};

static KIND: Kind = Kind { name: "model", magic: *b"GMPLMODL" };

fn prior_section(side: Side) -> String {
    format!("{}.prior", side.name())
}

/// A row for each of a side's features, and last the row of an id that has none.
pub(crate) fn effects_section(side: Side) -> String {
    format!("{}.feature_effects", side.name())
}

pub(crate) fn encoding_section(side: Side) -> String {
    format!("{}.feature_encoding", side.name())
}

/// Those in the sections whose names begin with `owner`.
fn read_ids(container: &Container, owner: &str) -> Result<Ids> {
    let name = |part| format!("{owner}.{part}");
    let ids = if container.has(&name("ids")) {
        Ids::Int(Int64Array::new(container.section(&name("ids"), None)?, None))
    } else {
        let offsets = container.section::<i64>(&name("id_offsets"), None)?;
        let text = container.section::<u8>(&name("id_text"), None)?.into_inner();
        let ids = crate::sys::strings(offsets, text, || container.release());
        Ids::Text(ids.ok_or_else(|| container.damaged("its ids are out of order or no text"))?)
    };
    if ids.is_empty() || ids.len() >= u32::MAX as usize {
        return Err(container.damaged("the number of its ids is impossible"));
    }
    Ok(ids)
}

/// One side's ids and rows. The last row has no id: it stands for every unseen one.
pub struct Table {
    /// One for each row but the last.
    pub ids: Ids,
    /// In the kernel's layout.
    pub rows: ScalarBuffer<f32>,
    index: OnceLock<IdIndex>,
}

impl Table {
    fn read(container: &Container, side: Side, width: usize) -> Result<Self> {
        let ids = read_ids(container, side.name())?;
        let rows = container.section(&format!("{}.rows", side.name()), Some((ids.len() + 1) * width))?;
        Ok(Self { ids, rows, index: OnceLock::new() })
    }

    /// The row that stands for unseen ids.
    pub fn unseen(&self) -> u32 {
        self.ids.len() as u32
    }

    fn index(&self) -> &IdIndex {
        self.index.get_or_init(|| IdIndex::new(&self.ids))
    }

    /// The row of each id in an Arrow column.
    pub fn rows_of(&self, ids: &dyn Array) -> Result<Vec<u32>> {
        let (index, mut rows) = (self.index(), Vec::with_capacity(ids.len()));
        for_each_id(ids, |id| rows.push(index.find(id).unwrap_or(self.unseen())))?;
        Ok(rows)
    }
}

/// A fitted model. It never changes.
pub struct Model {
    /// As in its file.
    pub header: Header,
    /// By [`Side`].
    pub tables: [Table; 2],
    /// None if there were too many entries to list.
    pub seen: Option<Seen>,
    /// Items that users are known to have, but that were kept out of training.
    pub held_out: Option<Seen>,
    pub(crate) family: Family,
    /// None unless it has contexts.
    mixture: Option<Box<Mixture>>,
    /// Of the values that it has learnt.
    pub(crate) learnt: Moments,
    /// By [`Side`].
    has_features: [bool; 2],
    listed_counts: OnceLock<ListedCounts>,
    item_sketch: LazySketch,
    pub(crate) container: Container,
}

impl Model {
    /// Maps a file, once its checksum is found right.
    pub fn load(path: &Path) -> Result<Self> {
        Self::from_parts(Container::map(File::open(path).at("read", path)?, &KIND, path)?)
    }

    /// Copies a file's bytes.
    pub fn from_bytes(bytes: &[u8]) -> Result<Self> {
        Self::from_parts(Container::from_bytes(bytes, &KIND, Path::new("<bytes>"))?)
    }

    fn from_parts((container, header): (Container, Header)) -> Result<Self> {
        if !(1..=MAX_RANK).contains(&header.rank) || !header.scale.is_sound() {
            return Err(container.damaged("its rank or scale is impossible"));
        }
        let learnt = header.training.values;
        let has_features = header.training.features.each_ref().map(Option::is_some);
        let table = |side| Table::read(&container, side, row_width(header.rank));
        let tables = [table(Side::Users)?, table(Side::Items)?];
        let fits =
            |negated: &Vec<bool>| negated.len() == header.rank && tables[0].ids.len() == tables[1].ids.len();
        if !header.negated.as_ref().is_none_or(fits) {
            return Err(container.damaged("it is symmetric, but its sides differ"));
        }
        let family = Family::load(&header, &container, tables[Side::Items as usize].ids.len())?;
        let lists = |name: &str, offsets: Option<usize>| {
            let items = format!("{name}.items");
            let read = || {
                let offsets = container.section(&format!("{name}.offsets"), offsets)?;
                Ok::<_, crate::Error>(Seen { offsets, bytes: container.section(&items, None)? })
            };
            container.has(&items).then(read).transpose()
        };
        let seen = lists(seen::TRAINED, Some(tables[0].ids.len() + 1))?;
        let held_out = lists(seen::HELD_OUT, None)?;
        let mixture = Mixture::load(&header, &container)?;
        container.release();
        Ok(Self {
            header,
            tables,
            seen,
            held_out,
            family,
            mixture,
            learnt,
            has_features,
            listed_counts: OnceLock::new(),
            item_sketch: LazySketch::default(),
            container,
        })
    }

    /// Replaces `path` only once the new file is whole.
    pub fn save(&self, path: &Path) -> Result<()> {
        self.container.save(path)
    }

    /// The model's file.
    pub fn bytes(&self) -> Result<&[u8]> {
        self.check_unchanged().map(|()| self.container.bytes())
    }

    /// Fails if the mapped file was overwritten in place. Call it before reading the tables.
    pub fn check_unchanged(&self) -> Result<()> {
        self.container.check_unchanged()
    }

    /// Empty if the model has none.
    pub(crate) fn checksums(&self) -> Result<ScalarBuffer<u32>> {
        if !self.container.has("seen.checksums") {
            return Ok(Vec::new().into());
        }
        self.container.section("seen.checksums", Some(self.tables[0].ids.len()))
    }

    /// How one side's features were encoded, if the model was fitted with any.
    pub fn feature_encoding(&self, side: Side) -> Result<Option<String>> {
        self.check_unchanged()?;
        let read = || {
            let bytes = self.container.section::<u8>(&encoding_section(side), None)?;
            String::from_utf8(bytes.to_vec())
                .map_err(|_| self.container.damaged("its features' encoding is no text"))
        };
        self.has_features[side as usize].then(read).transpose()
    }

    fn unseen_row(&self, side: Side) -> &[f32] {
        let table = &self.tables[side as usize];
        &table.rows[table.ids.len() * self.width()..]
    }

    /// The floats in a row.
    pub fn width(&self) -> usize {
        row_width(self.header.rank)
    }

    fn rows(&self, side: Side) -> Result<impl Iterator<Item = &[f32]>> {
        let table = &self.tables[side as usize];
        self.check_unchanged().map(|()| table.rows.chunks_exact(self.width()).take(table.ids.len()))
    }

    /// In the values' units, `rank` to an id.
    pub fn factors(&self, side: Side) -> Result<Vec<f32>> {
        let (rank, unit) = (self.header.rank, self.header.scale.unit.sqrt());
        let mut factors = Vec::with_capacity(self.tables[side as usize].ids.len() * rank);
        self.rows(side)?
            .for_each(|row| factors.extend(row[LEAD..LEAD + rank].iter().map(|factor| factor * unit)));
        Ok(factors)
    }

    /// In the values' units.
    pub fn biases(&self, side: Side) -> Result<Vec<f32>> {
        let bias = |row: &[f32]| {
            if self.header.biases { row[side.bias_column()] * self.header.scale.unit } else { 0.0 }
        };
        Ok(self.rows(side)?.map(bias).collect())
    }
}
