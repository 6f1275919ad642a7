"""The threads and the memory budget of a piece of work."""

import functools
import math
import re
import time
from collections.abc import Callable
from dataclasses import dataclass, replace

from gmpl import _core, checks, machine
from gmpl.errors import BudgetError, OptionError

MIB = 1 << 20
_MOST_THREADS = 1024
_DEFAULT_SHARE = 0.75
# A budget that was only inherited or guessed leaves at least this much room.
_LEAST_ROOM = 64 * MIB
_SIZE = re.compile(r"\s*(\d+\.?\d*|\.\d+)\s*(?:([kmgt])(i?)(b?)|b?)\s*", re.IGNORECASE)


def parse_memory(memory: object) -> int:
    """Bytes, from a number or from text such as "2GiB", "500 MB" or "4G"."""
    size = 0.0
    if not isinstance(memory, str):
        size = checks.number("memory", memory, positive=True)
    elif match := _SIZE.fullmatch(memory):
        digits, prefix, binary, letter_b = match.groups()
        base = 1000 if letter_b and not binary else 1024
        size = float(digits) * base ** ("kmgt".index(prefix.lower()) + 1 if prefix else 0)
    if size < 1:
        raise OptionError(f'memory must be a size such as "2GiB" or "512MiB", not {memory!r}')
    return int(min(size, 1 << 60))


@functools.lru_cache(maxsize=1)
def _defaults(second: int) -> tuple[int, int]:
    """Threads and budget; kept for a second, since small predictions would notice the cost."""
    room = int(machine.available_bytes() * _DEFAULT_SHARE)
    return _core.available_threads(), machine.resident_bytes() + room


@dataclass(frozen=True)
class Resources:
    """None stands for what the machine offers at the time."""

    threads: int | None = None
    memory: int | None = None
    # False for a budget that an earlier call was given: the process may have outgrown it since.
    strict: bool = False

    def override(self, *, threads: object, memory: object) -> "Resources":
        """These resources, with the options that the caller gave in their place."""
        chosen = self
        if threads is not None:
            chosen = replace(
                chosen, threads=checks.whole_number("threads", threads, 1, _MOST_THREADS)
            )
        if memory is not None:
            chosen = replace(chosen, memory=parse_memory(memory), strict=True)
        return chosen

    def inherited(self) -> "Resources":
        return replace(self, strict=False)

    def _budget_and_resident(self) -> tuple[int, int]:
        if self.memory is not None:
            machine.release_freed_memory()
        budget = self.memory or _defaults(int(time.monotonic()))[1]
        resident = machine.resident_bytes()
        return (budget if self.strict else max(budget, resident + _LEAST_ROOM)), resident

    def room(self, least: int, task: str) -> int:
        """What the budget leaves now. An error if a budget that was given leaves under `least`."""
        budget, resident = self._budget_and_resident()
        if self.strict and budget - resident < least:
            # A little over, since the next process will not start at exactly this size.
            needed = math.ceil((resident + least) / MIB) + 16
            raise BudgetError(
                f"a memory budget of {budget // MIB} MiB is too small to {task}; the least that "
                f'would work is {needed} MiB (memory="{needed}MiB", --memory {needed}MiB)'
            )
        return max(budget - resident, least)

    def call(self, watcher: Callable[[str], None] | None = None, *, aside: int = 0) -> _core.Call:
        """For one call into Rust, while Python may take `aside` more bytes."""
        budget, resident = self._budget_and_resident()
        threads = self.threads or _defaults(int(time.monotonic()))[0]
        budget += 0 if self.strict else aside
        return _core.Call(threads, budget, resident + aside, machine.scratch_folder(), watcher)
