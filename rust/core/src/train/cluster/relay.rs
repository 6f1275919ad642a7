//! One worker's view of a pass: which of its meetings may start, and which item lanes go where.

use std::collections::BTreeMap;

use super::Seat;
use crate::schedule::{Meeting, Schedule};

/// Who needs an item lane after a meeting.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Address {
    Worker(usize),
    /// After the last round.
    Everyone,
}

/// The item lanes that leave for one address after one round. They travel together, since a
/// message costs much the same whatever its size.
#[derive(Default)]
struct Departure {
    lanes: Vec<usize>,
    meetings_left: usize,
}

/// One of this worker's user lanes.
struct Itinerary {
    /// By round; with no address if the item lane stays here.
    meetings: Vec<(Meeting, Option<Address>)>,
    done: usize,
    running: bool,
}

pub struct Relay {
    user_lanes: Vec<Itinerary>,
    departures: BTreeMap<(usize, Address), Departure>,
}

/// A meeting that has begun.
pub struct Turn {
    pub meeting: Meeting,
    user_lane: usize,
    address: Option<Address>,
}

impl Relay {
    pub fn new(schedule: &Schedule, seat: Seat) -> Self {
        let lanes = schedule.lanes();
        let mut user_lanes: Vec<_> =
            seat.lanes(lanes).map(|_| Itinerary { meetings: Vec::new(), done: 0, running: false }).collect();
        let mut departures = BTreeMap::<_, Departure>::new();
        for round in 0..lanes {
            let mut next = vec![Address::Everyone; lanes];
            for user_lane in (0..lanes).filter(|_| round + 1 < lanes) {
                next[schedule.meeting(round + 1, user_lane).item_lane] =
                    Address::Worker(seat.owner(user_lane));
            }
            for (itinerary, user_lane) in user_lanes.iter_mut().zip(seat.lanes(lanes)) {
                let meeting = schedule.meeting(round, user_lane);
                let address = Some(next[meeting.item_lane])
                    .filter(|&address| seat.workers > 1 && address != Address::Worker(seat.index));
                itinerary.meetings.push((meeting, address));
                if let Some(address) = address {
                    let departure = departures.entry((round, address)).or_default();
                    departure.lanes.push(meeting.item_lane);
                    departure.meetings_left += 1;
                }
            }
        }
        Self { user_lanes, departures }
    }

    /// Begins a meeting whose item lane is here. `item_rounds` counts the rounds that each has had.
    pub fn begin(&mut self, item_rounds: &[usize]) -> Option<Turn> {
        let idle = self.user_lanes.iter().enumerate().filter(|(_, lane)| !lane.running);
        // Lanes that leave go first, so that they travel while the rest are trained.
        let (user_lane, &(meeting, address)) = idle
            .filter_map(|(index, lane)| Some((index, lane.meetings.get(lane.done)?)))
            .filter(|(_, (meeting, _))| item_rounds[meeting.item_lane] == meeting.round)
            .min_by_key(|(_, (meeting, address))| (meeting.round, address.is_none(), *address))?;
        self.user_lanes[user_lane].running = true;
        Some(Turn { meeting, user_lane, address })
    }

    /// Returns the item lanes that must now be sent.
    pub fn end(&mut self, turn: &Turn) -> Option<(Address, Vec<usize>)> {
        let itinerary = &mut self.user_lanes[turn.user_lane];
        (itinerary.running, itinerary.done) = (false, itinerary.done + 1);
        let address = turn.address?;
        let departure = self.departures.get_mut(&(turn.meeting.round, address))?;
        departure.meetings_left -= 1;
        (departure.meetings_left == 0).then(|| (address, std::mem::take(&mut departure.lanes)))
    }
}
