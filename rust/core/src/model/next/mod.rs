//! What a model of the `next` objective has beside its factors, and the sections that hold it.

mod learning;
mod serving;

use std::sync::OnceLock;

use arrow_buffer::ScalarBuffer;
pub(crate) use learning::Learning;

use super::ModelWriter;
pub use super::header::Blending;
use crate::Result;
use crate::base::container::Container;
use crate::next::{Catalogue, Gains, History, NeighbourTable, NeighbourTables};

/// By user: which history is theirs. The other three are by history.
const PLACES: &str = "histories.places";
const OFFSETS: &str = "histories.offsets";
const EVENTS: &str = "histories.events";
const LATEST_TIMES: &str = "histories.latest_times";
/// By item.
const USERS: &str = "catalogue.users";
const FASHION: &str = "catalogue.fashion";
const INVERSE_GRAMIAN: &str = "catalogue.inverse_gramian";
const TOGETHER: &str = "together";
const TWICE: &str = "twice.values";
const AFTER: &str = "after";
/// The place of a user who has no history.
const NO_HISTORY: u32 = u32::MAX;

pub struct Next {
    pub blending: Blending,
    catalogue: Catalogue,
    /// Each item's share of the latest events.
    fashion: ScalarBuffer<f32>,
    places: ScalarBuffer<u32>,
    offsets: ScalarBuffer<u64>,
    events: ScalarBuffer<u32>,
    latest_times: ScalarBuffer<i64>,
    gains: OnceLock<Gains>,
}

impl Next {
    /// For a model of so many `items`, with rows of this `width`.
    pub(super) fn load(
        blending: Blending,
        container: &Container,
        items: usize,
        width: usize,
    ) -> Result<Self> {
        let table = |name: &str| -> Result<NeighbourTable> {
            let items = container.section::<u32>(&format!("{name}.items"), None)?;
            let values = container.section(&format!("{name}.values"), Some(items.len()))?;
            Ok(NeighbourTable {
                offsets: container.section(&format!("{name}.offsets"), None)?,
                items,
                values,
            })
        };
        let together = table(TOGETHER)?;
        let twice = NeighbourTable {
            values: container.section(TWICE, Some(together.values.len()))?,
            ..together.clone()
        };
        let catalogue = Catalogue {
            tables: NeighbourTables { together, twice, after: table(AFTER)? },
            users: container.section(USERS, None)?,
            inverse_gramian: container.section(INVERSE_GRAMIAN, Some(width * width))?,
        };
        let fashion = container.section::<f32>(FASHION, Some(catalogue.users.len()))?;
        let are_shares = fashion.iter().all(|share| (0.0..=2.0).contains(share));
        if !blending.blend.is_sound(&blending.units) || catalogue.users.len() > items || !are_shares {
            return Err(container.damaged("its blend is impossible"));
        }
        let latest_times = container.section::<i64>(LATEST_TIMES, None)?;
        Ok(Self {
            blending,
            catalogue,
            fashion,
            places: container.section(PLACES, None)?,
            offsets: container.section(OFFSETS, Some(latest_times.len() + 1))?,
            events: container.section(EVENTS, None)?,
            latest_times,
            gains: OnceLock::new(),
        })
    }

    /// Empty for a user who has none. In a forged file its items may lie past the last.
    pub fn history(&self, user: u32) -> History<'_> {
        let place = self.places.get(user as usize).map_or(NO_HISTORY, |&place| place) as usize;
        let span = self.offsets.get(place..place + 2).map_or(0..0, |ends| ends[0] as usize..ends[1] as usize);
        History(self.events.get(span).unwrap_or_default())
    }

    /// That of the user's latest event.
    fn latest_time(&self, user: u32) -> Option<i64> {
        self.latest_times.get(*self.places.get(user as usize)? as usize).copied()
    }
}

fn write_catalogue(writer: &mut ModelWriter, catalogue: &Catalogue, fashion: &[f32]) -> Result<()> {
    let NeighbourTables { together, twice, after } = &catalogue.tables;
    for (name, table) in [(TOGETHER, together), (AFTER, after)] {
        writer.section(&format!("{name}.offsets"), &table.offsets)?;
        writer.section(&format!("{name}.items"), &table.items)?;
        writer.section(&format!("{name}.values"), &table.values)?;
    }
    writer.section(TWICE, &twice.values)?;
    writer.section(USERS, &catalogue.users)?;
    writer.section(FASHION, fashion)?;
    writer.section(INVERSE_GRAMIAN, &catalogue.inverse_gramian)
}
