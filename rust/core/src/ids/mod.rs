//! User and item ids. The integer 7 and the text "7" are one id; "007" is another.

mod dates;
mod dictionary;
mod index;
mod survey;

use std::fmt;
use std::ops::Range;
use std::sync::Arc;

use arrow_array::builder::LargeStringBuilder;
use arrow_array::cast::AsArray;
use arrow_array::types::{Int32Type, Int64Type};
use arrow_array::{Array, ArrayAccessor, ArrayRef, Int64Array, LargeStringArray};
use arrow_schema::DataType;
use serde::{Deserialize, Serialize};

pub(crate) use dictionary::{BUCKETS, Dictionary, Tally, bucket_of};
pub(crate) use index::IdIndex;
pub(crate) use survey::Survey;

use crate::base::random;
use crate::{Error, Result};

/// One id.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Id<'a> {
    /// Any id that is, or is spelled as, a 64-bit integer.
    Int(i64),
    /// Never the plain decimal spelling of an `i64`.
    Text(&'a str),
}

impl<'a> Id<'a> {
    /// Text that spells an integer plainly is that integer.
    #[inline]
    pub fn parse(text: &'a str) -> Self {
        match text.as_bytes() {
            [b'0'] => Self::Int(0),
            // The usual case, which cannot overflow, goes without a branch for each digit.
            digits @ [b'1'..=b'9', ..] if digits.len() <= 18 => {
                let (number, plain) = digits.iter().fold((0_i64, true), |(number, plain), &digit| {
                    (
                        number.wrapping_mul(10).wrapping_add((digit & 15).into()),
                        plain & digit.is_ascii_digit(),
                    )
                });
                if plain { Self::Int(number) } else { Self::Text(text) }
            }
            [b'-', b'1'..=b'9', ..] | [b'1'..=b'9', ..] => text.parse().map_or(Self::Text(text), Self::Int),
            _ => Self::Text(text),
        }
    }

    /// The same on every platform and in every release: it decides an id's stripe.
    #[inline]
    pub fn hash(self) -> u64 {
        match self {
            Self::Int(number) => random::mix(number as u64),
            Self::Text(text) => xxhash_rust::xxh3::xxh3_64(text.as_bytes()),
        }
    }
}

impl fmt::Display for Id<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Int(number) => number.fmt(f),
            Self::Text(text) => text.fmt(f),
        }
    }
}

/// The type in which ids go back to the caller.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum IdType {
    /// Signed, of 64 bits.
    #[serde(alias = "infer")]
    Int64,
    /// Unsigned, of 64 bits.
    Uint64,
    /// Signed, of 128 bits.
    Int128,
    /// Anything else.
    Text,
}

impl IdType {
    /// This type if it can hold `id` as it is spelled, else text.
    pub fn admit(self, id: Id) -> Self {
        fn spells<T: std::str::FromStr + ToString>(text: &str) -> bool {
            text.parse::<T>().is_ok_and(|number| number.to_string() == text)
        }
        match (self, id) {
            (Self::Uint64, Id::Int(..0)) => Self::Int128,
            (_, Id::Int(_)) => self,
            (Self::Uint64, Id::Text(text)) if spells::<u64>(text) => self,
            (Self::Uint64 | Self::Int128, Id::Text(text)) if spells::<i128>(text) => Self::Int128,
            _ => Self::Text,
        }
    }
}

/// Calls `visit` with each id of an Arrow column of integers or strings.
#[inline]
pub fn for_each_id(column: &dyn Array, mut visit: impl FnMut(Id)) -> Result<()> {
    if column.null_count() > 0 {
        return Err(Error::Data("an id is null; drop or fill the rows without one".into()));
    }
    match column.data_type() {
        DataType::Utf8 => for_each_text(column.as_string::<i32>(), visit),
        DataType::LargeUtf8 => for_each_text(column.as_string::<i64>(), visit),
        DataType::Utf8View => for_each_text(column.as_string_view(), visit),
        DataType::Int64 => {
            column.as_primitive::<Int64Type>().values().iter().for_each(|&id| visit(Id::Int(id)))
        }
        DataType::Int32 => {
            column.as_primitive::<Int32Type>().values().iter().for_each(|&id| visit(Id::Int(id.into())))
        }
        other => {
            return Err(Error::Data(format!("ids of type {other} cannot be used; give integers or text")));
        }
    }
    Ok(())
}

#[inline]
fn for_each_text<'a>(ids: impl ArrayAccessor<Item = &'a str>, mut visit: impl FnMut(Id)) {
    for row in 0..ids.len() {
        visit(Id::parse(ids.value(row)));
    }
}

/// Distinct ids, one per row of a factor table.
#[derive(Clone, Debug)]
pub enum Ids {
    /// Every id is an [`Id::Int`].
    Int(Int64Array),
    /// Some id is not, so all are spelled out.
    Text(LargeStringArray),
}

impl Ids {
    /// Integers if every id is one. The ids are walked twice, to allocate once.
    pub fn collect<'a>(ids: impl Iterator<Item = Id<'a>> + Clone) -> Self {
        let (mut numbers, mut texts, mut bytes) = (0, 0, 0);
        ids.clone().for_each(|id| match id {
            Id::Int(_) => numbers += 1,
            Id::Text(text) => (texts, bytes) = (texts + 1, bytes + text.len()),
        });
        if texts == 0 {
            let mut values = Vec::with_capacity(numbers);
            values.extend(ids.filter_map(|id| if let Id::Int(number) = id { Some(number) } else { None }));
            return Self::Int(values.into());
        }
        let mut builder = LargeStringBuilder::with_capacity(numbers + texts, bytes + 20 * numbers);
        ids.for_each(|id| match id {
            Id::Int(number) => builder.append_value(number.to_string()),
            Id::Text(text) => builder.append_value(text),
        });
        Self::Text(builder.finish())
    }

    /// Of an Arrow column of integers or strings.
    pub fn of_column(column: &dyn Array) -> Result<Self> {
        if let Some(numbers @ Self::Int(_)) = Self::from_array(column) {
            return Ok(numbers);
        }
        let mut spelled = LargeStringBuilder::new();
        for_each_id(column, |id| spelled.append_value(id.to_string()))?;
        Ok(Self::collect(Self::Text(spelled.finish()).iter()))
    }

    pub(crate) fn from_array(array: &dyn Array) -> Option<Self> {
        let numbers = array.as_primitive_opt().cloned().map(Self::Int);
        numbers.or_else(|| array.as_string_opt().cloned().map(Self::Text)).filter(|_| array.null_count() == 0)
    }

    /// Shares their memory.
    pub fn to_array(&self) -> ArrayRef {
        match self {
            Self::Int(ids) => Arc::new(ids.clone()),
            Self::Text(ids) => Arc::new(ids.clone()),
        }
    }

    /// The ids of some rows, which must exist, with a null for each None. Integers stay so unless `as_text`.
    pub fn take(&self, rows: impl ExactSizeIterator<Item = Option<u32>>, as_text: bool) -> ArrayRef {
        let rows = rows.map(|row| row.map(|row| row as usize));
        match self {
            Self::Text(ids) => Arc::new(LargeStringArray::from_iter(rows.map(|row| Some(ids.value(row?))))),
            Self::Int(ids) if as_text => {
                Arc::new(LargeStringArray::from_iter(rows.map(|row| Some(ids.value(row?).to_string()))))
            }
            Self::Int(ids) => Arc::new(Int64Array::from_iter(rows.map(|row| Some(ids.value(row?))))),
        }
    }

    /// How many there are.
    pub fn len(&self) -> usize {
        match self {
            Self::Int(ids) => ids.len(),
            Self::Text(ids) => ids.len(),
        }
    }

    /// Whether there are none.
    pub fn is_empty(&self) -> bool {
        self.len() == 0
    }

    /// The memory that they take.
    pub fn bytes(&self) -> u64 {
        let text = if let Self::Text(ids) = self { ids.value_data().len() } else { 0 };
        (self.len() * 8 + text) as u64
    }

    /// The id of a row, which must exist.
    #[inline]
    pub fn get(&self, row: usize) -> Id<'_> {
        match self {
            Self::Int(ids) => Id::Int(ids.value(row)),
            Self::Text(ids) => Id::parse(ids.value(row)),
        }
    }

    /// In the order of the rows.
    pub fn iter(&self) -> impl Iterator<Item = Id<'_>> + Clone {
        self.range(0..self.len())
    }

    /// The ids of some rows.
    pub fn range(&self, rows: Range<usize>) -> impl Iterator<Item = Id<'_>> + Clone {
        rows.map(|row| self.get(row))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_the_plain_spelling_of_an_integer_is_that_integer() {
        for (text, number) in [
            ("7", 7),
            ("0", 0),
            ("-12", -12),
            ("999999999999999999", 999_999_999_999_999_999),
            ("9223372036854775807", i64::MAX),
        ] {
            assert_eq!(Id::parse(text), Id::Int(number));
        }
        for text in [
            "007",
            "+7",
            "-0",
            "7.0",
            " 7",
            "",
            "-",
            "7a",
            "7q",
            "7é",
            "7zzzzzzzzzzzzzzzzz",
            "9223372036854775808",
        ] {
            assert_eq!(Id::parse(text), Id::Text(text));
        }
    }
}
