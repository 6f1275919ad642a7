//! Writing a model part by part, so that it never has to fit in memory.

use std::path::PathBuf;

use tempfile::{SpooledData, SpooledTempFile};

use super::seen::Encoded;
use super::{Header, KIND, Model, Unlisted};
use crate::base::container::{Container, Writer};
use crate::base::{LearntPrior, MeanRow, Side};
use crate::ids::{Id, IdType};
use crate::kernel::{LEAD, row_width};
use crate::{Context, Result};

/// A larger model is a mapped temporary file.
const IN_MEMORY: usize = 4 << 20;

/// Give each side's ids and rows, and the lists of known items if there are any; then finish.
pub struct ModelWriter<'m> {
    file: Writer<SpooledTempFile>,
    header: Header,
    folder: PathBuf,
    /// The model whose sections are copied wherever none is written in their place.
    amended: Option<&'m Model>,
}

/// What stands for the ids of one side that a model does not have.
#[derive(Clone, Copy)]
pub enum UnseenRow<'a> {
    /// The other side's biases or popularity then carry what is known.
    Zeros,
    /// The mean of the side's rows.
    Mean,
    /// The row that refining expects of a new id. The prior is written with it.
    Learnt(&'a LearntPrior),
}

impl<'a> UnseenRow<'a> {
    /// That of a model of values.
    pub(crate) fn of_values(biases: bool, prior: Option<&'a LearntPrior>) -> Self {
        prior.map_or(if biases { Self::Zeros } else { Self::Mean }, Self::Learnt)
    }
}

impl<'m> ModelWriter<'m> {
    /// The ids that are written widen the header's types where they must.
    pub fn new(header: Header, cx: &Context) -> Result<Self> {
        let version = header.training.recipe.format_version();
        Self::open(header, version, None, cx)
    }

    /// For a model that is as `model`, but for its header and the sections that are written.
    pub(crate) fn amending(model: &'m Model, header: Header, cx: &Context) -> Result<Self> {
        Self::amending_as(model, header, model.container.version(), cx)
    }

    /// The same, in a later version of the format.
    pub(super) fn amending_as(model: &'m Model, header: Header, version: u32, cx: &Context) -> Result<Self> {
        Self::open(header, version, Some(model), cx)
    }

    fn open(header: Header, version: u32, amended: Option<&'m Model>, cx: &Context) -> Result<Self> {
        let folder = cx.resources.scratch.clone();
        let file = Writer::new(tempfile::spooled_tempfile_in(IN_MEMORY, &folder), &KIND, version, &folder)?;
        Ok(Self { file, header, folder, amended })
    }

    /// One side's ids, in the order of their rows.
    pub fn ids<'a>(
        &mut self,
        side: Side,
        id_type: IdType,
        ids: impl Iterator<Item = Id<'a>> + Clone,
    ) -> Result<()> {
        self.header.id_types[side as usize] = ids.clone().fold(id_type, IdType::admit);
        self.id_sections(side.name(), ids)
    }

    /// Their names begin with `owner`.
    pub(super) fn id_sections<'a>(
        &mut self,
        owner: &str,
        ids: impl Iterator<Item = Id<'a>> + Clone,
    ) -> Result<()> {
        let number = |id| if let Id::Int(number) = id { Some(number) } else { None };
        if ids.clone().all(|id| number(id).is_some()) {
            self.file.begin(&format!("{owner}.ids"))?;
            return ids.filter_map(number).try_for_each(|id| self.file.put(&[id]));
        }
        let text = |id| match id {
            Id::Int(number) => std::borrow::Cow::from(number.to_string()),
            Id::Text(text) => text.into(),
        };
        self.file.begin(&format!("{owner}.id_text"))?;
        ids.clone().try_for_each(|id| self.file.put(text(id).as_bytes()))?;
        self.file.begin(&format!("{owner}.id_offsets"))?;
        let mut end = 0_i64;
        [0].into_iter().chain(ids.map(|id| text(id).len() as i64)).try_for_each(|length| {
            end += length;
            self.file.put(&[end])
        })
    }

    /// Begins one side's rows.
    pub fn rows<'a>(&'a mut self, side: Side, unseen: UnseenRow<'a>) -> Result<RowWriter<'a>> {
        self.file.begin(&format!("{}.rows", side.name()))?;
        let rank = self.header.rank;
        Ok(RowWriter { file: &mut self.file, side, rank, unseen, mean: MeanRow::new(row_width(rank)) })
    }

    pub(crate) fn lists(&mut self, name: &'static str) -> Result<ListWriter<'_>> {
        self.file.begin(&format!("{name}.items"))?;
        Ok(ListWriter { name, offsets: vec![0], file: &mut self.file })
    }

    /// The entries of each id of one side.
    pub(crate) fn counts(&mut self, side: Side, counts: &[u32]) -> Result<()> {
        self.section(&super::counts::section(side), counts)
    }

    /// The size of each id's training errors, as a multiple of the mean.
    pub(crate) fn misfits(&mut self, side: Side, misfits: &[f32]) -> Result<()> {
        self.section(&super::interval::section(side), misfits)
    }

    pub(crate) fn section<T: bytemuck::Pod>(&mut self, name: &str, values: &[T]) -> Result<()> {
        self.file.begin(name)?;
        self.file.put(values)
    }

    /// Another model's whole file.
    pub(super) fn nest(&mut self, section: &str, model: &Model) -> Result<()> {
        model.container.nest_in(section, &mut self.file)
    }

    /// Adds to the section that was written last.
    pub(crate) fn extend<T: bytemuck::Pod>(&mut self, values: &[T]) -> Result<()> {
        self.file.put(values)
    }

    /// For each user, the wrapping sum of `seen::mark` over the entries that were learnt.
    pub fn checksums(&mut self, sums: &[u32]) -> Result<()> {
        self.section("seen.checksums", sums)
    }

    pub(crate) fn leave_unlisted(&mut self, entries: Unlisted) {
        if !self.header.unlisted.contains(&entries) {
            self.header.unlisted.push(entries);
        }
    }

    /// Whether a section of the amended model has given way to one that was written.
    fn replaces(&self, section: &str) -> bool {
        // A side's ids are either numbers or text, so either form replaces both.
        let id_sections = Side::BOTH
            .map(|side| ["ids", "id_text", "id_offsets"].map(|part| format!("{}.{part}", side.name())));
        match id_sections.iter().find(|names| names.iter().any(|name| name == section)) {
            Some(names) => names.iter().any(|name| self.file.has_begun(name)),
            None => self.file.has_begun(section),
        }
    }

    /// Writes the header, and opens the result.
    pub fn finish(mut self) -> Result<Model> {
        if let Some(Model { container, .. }) = self.amended {
            let mut kept = container.section_names();
            kept.retain(|name| !self.replaces(name));
            kept.into_iter().try_for_each(|name| container.copy_section(name, &mut self.file))?;
        }
        Model::from_parts(match self.file.finish(&self.header)?.into_inner() {
            SpooledData::InMemory(bytes) => Container::from_bytes(bytes.get_ref(), &KIND, &self.folder)?,
            SpooledData::OnDisk(file) => Container::map(file, &KIND, &self.folder)?,
        })
    }
}

/// Takes a row for each id, in the kernel's layout.
pub struct RowWriter<'a> {
    file: &'a mut Writer<SpooledTempFile>,
    side: Side,
    rank: usize,
    unseen: UnseenRow<'a>,
    mean: MeanRow,
}

impl RowWriter<'_> {
    pub fn push(&mut self, row: &[f32]) -> Result<()> {
        if let UnseenRow::Mean = self.unseen {
            self.mean.add(row);
        }
        self.file.put(row)
    }

    /// Adds the row for unseen ids.
    pub fn finish(self) -> Result<()> {
        let mut row = self.mean.finish();
        row[self.side.constant_column()] = f32::from(!matches!(self.unseen, UnseenRow::Mean));
        let UnseenRow::Learnt(prior) = self.unseen else { return self.file.put(&row) };
        row[self.side.bias_column()] = prior.unseen[0];
        row[LEAD..][..self.rank].copy_from_slice(&prior.unseen[1..]);
        self.file.put(&row)?;
        self.file.begin(&super::prior_section(self.side))?;
        self.file.put(&prior.floats())
    }
}

/// Takes a list for each user.
pub struct ListWriter<'a> {
    name: &'static str,
    file: &'a mut Writer<SpooledTempFile>,
    offsets: Vec<u64>,
}

impl ListWriter<'_> {
    pub fn push(&mut self, lists: &Encoded) -> Result<()> {
        let start = self.offsets[self.offsets.len() - 1];
        self.offsets.extend(lists.ends.iter().map(|&end| start + end as u64));
        self.file.put(&lists.bytes)
    }

    pub fn finish(self) -> Result<()> {
        self.file.begin(&format!("{}.offsets", self.name))?;
        self.file.put(&self.offsets)
    }
}
