//! Tables in and out through the Arrow C stream interface.

use std::ffi::CStr;

use arrow_array::ffi_stream::{FFI_ArrowArrayStream, RecordBatchStreamReader};
use arrow_array::{ArrayRef, RecordBatch, RecordBatchIterator};
use arrow_schema::ArrowError;
use gmpl_core::Error;
use gmpl_core::ids::{Id, Ids};
use pyo3::prelude::*;
use pyo3::types::{PyCapsule, PyInt, PyList, PyString};

use crate::gateway::translate;

const CAPSULE: &CStr = c"arrow_array_stream";

fn unreadable(error: &ArrowError) -> PyErr {
    translate(Error::Data(format!("cannot take this table: {error}")))
}

/// The batches of anything that has `__arrow_c_stream__`.
pub fn batches(table: &Bound<'_, PyAny>) -> PyResult<Vec<RecordBatch>> {
    let capsule = table.call_method0("__arrow_c_stream__")?.cast_into::<PyCapsule>()?;
    let stream = capsule.pointer_checked(Some(CAPSULE))?.cast::<FFI_ArrowArrayStream>();
    // SAFETY: a capsule of this name holds a stream, which the protocol lets its consumer move out.
    let reader = unsafe { RecordBatchStreamReader::from_raw(stream.as_ptr()) };
    reader.and_then(Iterator::collect).map_err(|error| unreadable(&error))
}

/// The first column of a table that is in one piece.
pub fn column(table: &Bound<'_, PyAny>) -> PyResult<ArrayRef> {
    if let Ok(batch) = table.cast::<Batch>() {
        return Ok(batch.get().0.column(0).clone());
    }
    match batches(table)?.as_slice() {
        [] => Ok(arrow_array::new_empty_array(&arrow_schema::DataType::Int64)),
        [batch] if batch.num_columns() > 0 => Ok(batch.column(0).clone()),
        _ => Err(unreadable(&ArrowError::InvalidArgumentError("it is not in one piece".into()))),
    }
}

/// Columns on their way to Python.
#[pyclass(frozen, module = "gmpl._core")]
pub struct Batch(RecordBatch);

impl Batch {
    pub fn new<'a>(columns: impl IntoIterator<Item = (&'a str, ArrayRef)>) -> PyResult<Self> {
        RecordBatch::try_from_iter(columns).map(Self).map_err(|error| unreadable(&error))
    }
}

/// Subclasses, such as `bool`, have rules of their own.
fn plain_id<'a>(id: &'a Bound<'_, PyAny>) -> Option<Id<'a>> {
    match id.cast_exact::<PyString>() {
        Ok(text) => text.to_str().ok().map(Id::parse),
        Err(_) => id.cast_exact::<PyInt>().ok()?.extract().ok().map(Id::Int),
    }
}

#[pymethods]
impl Batch {
    /// A column of an `int` or a `str`, or of a list of those, which need no parsing. Else None.
    #[staticmethod]
    fn of_plain_ids(ids: &Bound<'_, PyAny>) -> PyResult<Option<Self>> {
        let given =
            ids.cast_exact::<PyList>().map_or_else(|_| vec![ids.clone()], |list| list.iter().collect());
        let ids: Option<Vec<Id>> = given.iter().map(plain_id).collect();
        ids.map(|ids| Self::new([("id", Ids::collect(ids.into_iter()).to_array())])).transpose()
    }

    fn __len__(&self) -> usize {
        self.0.num_rows()
    }

    #[pyo3(signature = (requested_schema = None))]
    fn __arrow_c_stream__<'py>(
        &self,
        py: Python<'py>,
        requested_schema: Option<Bound<'py, PyAny>>,
    ) -> PyResult<Bound<'py, PyCapsule>> {
        // The protocol lets a producer ignore the request.
        drop(requested_schema);
        let reader = RecordBatchIterator::new([Ok(self.0.clone())], self.0.schema());
        PyCapsule::new_with_value(py, FFI_ArrowArrayStream::new(Box::new(reader)), CAPSULE)
    }
}
