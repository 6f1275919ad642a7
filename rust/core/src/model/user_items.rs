//! A caller's table of users and items, held in memory: recent events, or the candidates for lists.

use arrow_array::Array;
use hashbrown::HashTable;

use super::Model;
use crate::base::Side;
use crate::ids::{Id, IdIndex, Ids};
use crate::view::Event;
use crate::{Context, Error, Result};

/// A row takes this much while the table is grouped, if it is its user's only one.
const BYTES_PER_ROW: u64 = 80;

/// Equally long columns, but a single user stands for every row's.
pub struct EventColumns<'a> {
    /// An Arrow column of ids.
    pub users: &'a dyn Array,
    /// Likewise.
    pub items: &'a dyn Array,
    /// 1 for every row if None.
    pub values: Option<&'a [f32]>,
    /// If None, each row is later than the one before it.
    pub times: Option<&'a [i64]>,
}

/// Each user's events, oldest first, whose items are rows of one model.
pub struct UserItems {
    /// In the order of their first rows.
    pub users: Ids,
    /// The rows that were left out, since the model does not have their item.
    pub unknown_items: usize,
    index: IdIndex,
    /// Where each user's events start, and the last one's end.
    starts: Vec<usize>,
    events: Vec<Event>,
    longest: usize,
}

impl UserItems {
    /// Groups a table's rows by user.
    pub fn new(model: &Model, columns: &EventColumns, cx: &Context) -> Result<Self> {
        let EventColumns { users, items, values, times } = *columns;
        let count = items.len();
        let lengths = [values.map(<[_]>::len), times.map(<[_]>::len), Some(users.len()).filter(|&n| n != 1)];
        if lengths.into_iter().flatten().any(|length| length != count) || count >= u32::MAX as usize {
            return Err(Error::Data("the columns must be equally long, and below 4 billion rows".into()));
        }
        let bytes = count as u64 * BYTES_PER_ROW + 2 * users.get_buffer_memory_size() as u64;
        cx.require(bytes, "hold this table of users and items")?;
        let items = model.rows_of(Side::Items, items, cx)?;
        let (users, numbers) = numbered(&Ids::of_column(users)?);
        let number_of = |row: usize| numbers[row.min(numbers.len() - 1)] as usize;
        let unseen = model.tables[Side::Items as usize].unseen();
        let kept = (0..count).filter(|&row| items[row] != unseen);

        let mut starts = vec![0; users.len() + 1];
        kept.clone().for_each(|row| starts[number_of(row) + 1] += 1);
        let longest = starts.iter().copied().max().unwrap_or(0);
        (1..starts.len()).for_each(|user| starts[user] += starts[user - 1]);
        let (mut events, mut ends) = (vec![Event::default(); starts[users.len()]], starts.clone());
        for row in kept {
            let end = &mut ends[number_of(row)];
            events[*end] = Event {
                time: times.map_or(row as i64, |times| times[row]),
                item: items[row],
                value: values.map_or(1.0, |values| values[row]),
            };
            *end += 1;
        }
        starts.windows(2).for_each(|span| events[span[0]..span[1]].sort_by_key(|event| event.time));
        let unknown_items = count - events.len();
        Ok(Self { index: IdIndex::new(&users), users, unknown_items, starts, events, longest })
    }

    /// Empty for a user who is not in the table.
    pub fn of(&self, user: Id) -> &[Event] {
        let span = |user: u32| self.starts[user as usize]..self.starts[user as usize + 1];
        &self.events[self.index.find(user).map_or(0..0, span)]
    }

    /// A user's distinct items, rising.
    pub(super) fn items_of(&self, user: Id) -> Vec<u32> {
        let mut items: Vec<u32> = self.of(user).iter().map(|event| event.item).collect();
        items.sort_unstable();
        items.dedup();
        items
    }

    /// The most events that any user has.
    pub fn longest(&self) -> usize {
        self.longest
    }
}

/// The distinct ids in the order in which they first come, and each given one's place among them.
fn numbered(ids: &Ids) -> (Ids, Vec<u32>) {
    let (mut firsts, mut table) = (Vec::<usize>::new(), HashTable::<u32>::new());
    let mut numbers = Vec::with_capacity(ids.len());
    for (row, id) in ids.iter().enumerate() {
        let id_of = |number: &u32| ids.get(firsts[*number as usize]);
        let entry = table.entry(id.hash(), |number| id_of(number) == id, |number| id_of(number).hash());
        let number = *entry.or_insert(firsts.len() as u32).get();
        if number as usize == firsts.len() {
            firsts.push(row);
        }
        numbers.push(number);
    }
    (Ids::collect(firsts.iter().map(|&row| ids.get(row))), numbers)
}
