//! A caller's table of users and items: recent events, or the candidates for lists.

use arrow_array::cast::AsArray;
use arrow_array::types::{Float32Type, Int64Type};
use arrow_array::{ArrayRef, ArrowPrimitiveType};
use gmpl_core::ids::for_each_id;
use gmpl_core::model::{self, EventColumns, Recent};
use gmpl_core::{Error, Result};
use pyo3::prelude::*;

use crate::arrow::{Batch, column};
use crate::gateway::{Call, briefly};
use crate::model::Model;

/// Up to this many rows are grouped before Ctrl-C could be missed.
const BRIEF: usize = 100_000;

#[pyclass(frozen, module = "gmpl._core")]
pub struct UserItems {
    pub table: model::UserItems,
    sums_repeats: bool,
}

impl UserItems {
    pub fn as_recent(&self) -> Recent<'_> {
        Recent { events: &self.table, sums_repeats: self.sums_repeats }
    }
}

fn numbers<T: ArrowPrimitiveType>(column: Option<&ArrayRef>) -> Result<Option<&[T::Native]>> {
    let Some(column) = column.filter(|column| !column.is_empty()) else { return Ok(None) };
    let numbers = column.as_primitive_opt::<T>().filter(|_| column.null_count() == 0);
    let numbers = numbers.ok_or_else(|| Error::Data("a value or a time is no number".into()))?;
    Ok(Some(numbers.values()))
}

#[pymethods]
impl UserItems {
    /// Takes tables of one column each. A single user stands for every row's.
    #[new]
    fn new(
        model: &Model,
        users: &Bound<'_, PyAny>,
        items: &Bound<'_, PyAny>,
        values: Option<&Bound<'_, PyAny>>,
        times: Option<&Bound<'_, PyAny>>,
        sums_repeats: bool,
        call: &Call,
    ) -> PyResult<Self> {
        let (py, users, items) = (users.py(), column(users)?, column(items)?);
        let (values, times) = (values.map(column).transpose()?, times.map(column).transpose()?);
        let table = call.run_if_long(py, items.len() > BRIEF, |cx| {
            let (values, times) =
                (numbers::<Float32Type>(values.as_ref())?, numbers::<Int64Type>(times.as_ref())?);
            model::UserItems::new(&model.0, &EventColumns { users: &users, items: &items, values, times }, cx)
        })?;
        Ok(Self { table, sums_repeats })
    }

    #[getter]
    fn unknown_items(&self) -> usize {
        self.table.unknown_items
    }

    #[getter]
    fn longest(&self) -> usize {
        self.table.longest()
    }

    fn users(&self) -> PyResult<Batch> {
        Batch::new([("user", self.table.users.to_array())])
    }

    /// How many of some users have a row whose item the model knows.
    fn count_present(&self, users: &Bound<'_, PyAny>) -> PyResult<usize> {
        let (py, users, mut count) = (users.py(), column(users)?, 0);
        briefly(py, || for_each_id(&users, |user| count += usize::from(!self.table.of(user).is_empty())))?;
        Ok(count)
    }
}
