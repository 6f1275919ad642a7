//! The relay on paper. Whole runs on a real cluster are compared in the Python tests.

use super::Seat;
use super::relay::{Address, Relay};
use crate::schedule::Schedule;

/// Plays a pass in which the worker with the lowest number runs as far ahead as it can.
#[test]
fn every_item_lane_meets_the_user_lanes_in_round_order_and_ends_at_every_worker() {
    for (lanes, workers) in [(1, 1), (4, 1), (4, 4), (16, 2), (16, 3), (32, 7)] {
        let schedule = Schedule::new(lanes, 11);
        let mut relays: Vec<_> =
            (0..workers).map(|index| Relay::new(&schedule, Seat { index, workers })).collect();
        let mut item_rounds = vec![vec![0; lanes]; workers];
        let (mut rounds_had, mut parcels) = (vec![0; lanes], 0);
        while let Some((worker, turn)) =
            (0..workers).find_map(|worker| Some((worker, relays[worker].begin(&item_rounds[worker])?)))
        {
            let meeting = turn.meeting;
            assert_eq!(meeting, schedule.meeting(meeting.round, meeting.user_lane));
            assert_eq!((meeting.user_lane % workers, meeting.round), (worker, rounds_had[meeting.item_lane]));
            rounds_had[meeting.item_lane] += 1;
            item_rounds[worker][meeting.item_lane] = meeting.round + 1;
            if let Some((address, sent)) = relays[worker].end(&turn) {
                assert_ne!(address, Address::Worker(worker));
                parcels += 1;
                for (other, rounds) in item_rounds.iter_mut().enumerate() {
                    if [Address::Everyone, Address::Worker(other)].contains(&address) {
                        sent.iter().for_each(|&lane| rounds[lane] = meeting.round + 1);
                    }
                }
            }
        }
        assert_eq!(rounds_had, vec![lanes; lanes]);
        assert_eq!(item_rounds, vec![vec![lanes; lanes]; workers]);
        assert!(parcels <= lanes * workers * (workers - 1), "{parcels} parcels");
    }
}
