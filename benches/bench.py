"""What a benchmark is given: the command's options, its data, and the way to run a job."""

import os
import shutil
import sys
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeVar

import polars as pl

from benches import job
from benches.data import public, synthetic
from benches.data.public import Parts
from benches.peers.install import REQUIREMENTS, install

T = TypeVar("T")
# These would hold OpenBLAS to an older, slower kernel.
_SLOWING_VARIABLES = ("OPENBLAS_CORETYPE", "OPENBLAS_L2_SIZE")


@dataclass(frozen=True)
class Bench:
    """The fields but `work` are the options of `python -m benches`."""

    work: Path
    """A folder that is deleted after the benchmark."""
    data: Path
    sets: list[str] | None
    ranks: list[int] | None
    repeats: int | None
    threads: int
    scale: float
    tiny: bool
    without: list[str]
    chart: Path | None
    timeout: float
    memory_limit: int

    def each(self, cases: Sequence[T]) -> Sequence[T]:
        """All the cases, or in a tiny run the first."""
        return cases[:1] if self.tiny else cases

    def set_names(self, usual: Sequence[str]) -> Sequence[str]:
        return self.sets or self.each(usual)

    def seeds(self, usual: int) -> range:
        """One for each repeat."""
        return range(self.repeats or (1 if self.tiny else usual))

    def size(self, usual: int, tiny: int = 20_000) -> int:
        return tiny if self.tiny else round(usual * self.scale)

    def has(self, peer: str) -> bool:
        return peer not in self.without

    def entries(self, name: str) -> pl.DataFrame:
        """A set's entries, with the column `part`."""
        if self.tiny:
            return synthetic.stand_in(binary=name == "eedi")
        if name in synthetic.SHAPES:
            return synthetic.large_set(name, self.scale)
        return public.split_entries(name, self.data)

    def parts(self, name: str) -> Parts:
        return Parts.of(self.entries(name))

    def require_disk(self, size: float) -> None:
        free = shutil.disk_usage(self.work).free
        if free < size + 2**30:
            sys.exit(
                f"{self.work.parent} has {free / 2**30:.1f} GiB free, and this run needs "
                f"{size / 2**30 + 1:.1f}; give another --folder, or a lower --scale"
            )

    def run(self, name: str, **arguments: object) -> Any:
        """The result of a function of `benches.peers`, such as "libmf.speed"."""
        return self.measure(name, **arguments).result

    def measure(self, name: str, **arguments: object) -> job.Outcome:
        """Runs it in a process of its own, and first installs its peer if that is missing."""
        tool = name.partition(".")[0]
        paths = [Path(__file__).resolve().parents[1]]
        paths += [install(tool)] if tool in REQUIREMENTS else []
        variables = {
            "PYTHONPATH": os.pathsep.join(map(str, paths)),
            "GMPL_TMPDIR": str(self.work),
            "OMP_NUM_THREADS": str(arguments.get("threads", self.threads)),
            # Peers call BLAS from their own threads, and BLAS threads under those only contend.
            "OPENBLAS_NUM_THREADS": "1",
        }
        if tool == "polars":
            variables["POLARS_MAX_THREADS"] = str(self.threads)
        inherited = {key: it for key, it in os.environ.items() if key not in _SLOWING_VARIABLES}
        limits = {"memory_limit": self.memory_limit, "timeout": self.timeout}
        return job.run(name, arguments, self.work, inherited | variables, **limits)
