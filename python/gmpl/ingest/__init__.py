"""Works out what a source of entries is, and streams it as Arrow batches.

`detect` opens a source as a `Table` of cells, whatever its format, and lays a long or a wide
reading over it. The result is a `Source`, which can be read once.
"""

from gmpl.ingest.detection import detect
from gmpl.ingest.ids import id_column
from gmpl.ingest.options import ReadOptions
from gmpl.ingest.source import Source

__all__ = ["ReadOptions", "Source", "detect", "id_column"]
