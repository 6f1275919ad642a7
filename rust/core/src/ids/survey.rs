//! Counting ids that are too many to hold, so that a refusal can name a budget that works.

use std::collections::HashMap;

use arrow_array::Array;

use super::dictionary::bucket_of_hash;
use super::{Dictionary, Id, Tally, for_each_id};
use crate::Result;

/// Half of this many hashes give a count within 0.8%, as one deviation.
const SAMPLE: usize = 1 << 15;
const MARGIN: f64 = 1.03;

/// Keeps the ids whose hashes end in `zeros` zero bits, and asks for one more as they grow many.
pub struct Survey {
    loads: Vec<u64>,
    /// By hash: the length of a text id.
    sample: HashMap<u64, Option<usize>>,
    zeros: u32,
    has_text: bool,
}

impl Survey {
    /// Goes on from where a dictionary has come.
    pub fn after(dictionary: Dictionary) -> Self {
        let mut survey =
            Self { loads: dictionary.loads.clone(), sample: HashMap::new(), zeros: 0, has_text: false };
        dictionary.ids().for_each(|id| survey.note(id, id.hash()));
        survey
    }

    pub fn add(&mut self, column: &dyn Array) -> Result<()> {
        for_each_id(column, |id| self.add_id(id))
    }

    #[inline]
    pub fn add_id(&mut self, id: Id) {
        let hash = id.hash();
        self.loads[bucket_of_hash(hash)] += 1;
        self.note(id, hash);
    }

    #[inline]
    fn note(&mut self, id: Id, hash: u64) {
        let length = if let Id::Text(text) = id { Some(text.len()) } else { None };
        self.has_text |= length.is_some();
        if hash.trailing_zeros() >= self.zeros {
            self.sample.insert(hash, length);
            if self.sample.len() > SAMPLE {
                self.zeros += 1;
                self.sample.retain(|hash, _| hash.trailing_zeros() >= self.zeros);
            }
        }
    }

    /// Errs on the high side.
    pub fn tally(&self) -> Tally {
        let scaled = |count: usize| (count as f64 * libm::exp2(self.zeros.into()) * MARGIN).ceil() as u64;
        let texts = self.sample.values().flatten().count();
        Tally {
            loads: self.loads.clone(),
            numbers: scaled(self.sample.len() - texts),
            texts: scaled(texts).max(self.has_text.into()),
            text_bytes: scaled(self.sample.values().flatten().sum()),
        }
    }
}

#[cfg(test)]
mod tests {
    use arrow_array::StringArray;

    use super::*;

    #[test]
    fn a_survey_bounds_the_dictionary_that_it_stands_in_for() {
        for count in [50, 30_000, 400_000] {
            let ids = StringArray::from_iter_values((0..count * 2).map(|id| format!("user-{}", id % count)));
            let (mut whole, mut begun) = (Dictionary::default(), Dictionary::default());
            whole.encode(&ids, &mut Vec::new()).unwrap();
            begun.encode(&ids.slice(0, 40), &mut Vec::new()).unwrap();
            let mut survey = Survey::after(begun);
            survey.add(&ids.slice(40, ids.len() - 40)).unwrap();
            let tally = survey.tally();
            assert_eq!(tally.loads, whole.loads);
            assert!((count..=count * 107 / 100).contains(&tally.ids()));
            assert!((whole.bytes()..whole.bytes() * 2 + (1 << 20)).contains(&Dictionary::most_bytes(&tally)));
        }
    }
}
