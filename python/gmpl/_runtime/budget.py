"""The threads and the memory budget of a piece of work."""

import functools
import json
import math
import re
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import asdict, dataclass, replace

from gmpl import _core
from gmpl._runtime import checks, jobs, objectives, system
from gmpl.errors import BudgetError, OptionError

MIB = 1 << 20
_MOST_THREADS = 1024
# A model that is given more entries does not list each user's items in its file.
_MOST_LISTED = 250_000_000
_DEFAULT_SHARE = 0.75
# A budget that was not given leaves at least this much room, if the machine has it.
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


@dataclass(frozen=True)
class _Offer:
    threads: int
    budget: int
    resident: int
    most: int
    """What the process could hold at the very most."""

    def at_least(self, budget: int, taken: int) -> int:
        """A budget that was not given for this call, raised to leave some room."""
        return max(budget, min(taken + _LEAST_ROOM, self.most))


@functools.lru_cache(maxsize=1)
def _machine(second: int) -> tuple[int, int, int]:
    """Cores, and resident and available bytes.

    They are kept for a second, since small predictions would notice the cost.
    """
    return _core.available_threads(), system.resident_bytes(), system.available_bytes()


def _offer() -> _Offer:
    """The defaults: what the machine has, or a joblib worker's share of it."""
    cores, resident, available = _machine(int(time.monotonic()))
    workers = jobs.workers(cores)
    return _Offer(
        threads=max(cores // workers, 1),
        budget=resident + int(available * _DEFAULT_SHARE / workers),
        resident=resident,
        most=resident + available,
    )


@functools.lru_cache(maxsize=4)
def _quick_offer(second: int, workers: int) -> tuple[int, int, int, str]:
    """Threads, budget, resident bytes and scratch folder. The arguments say how long they hold."""
    offer = _offer()
    budget = offer.at_least(offer.budget, offer.resident)
    return offer.threads, budget, offer.resident, str(system.scratch_folder())


@dataclass(frozen=True)
class Intent:
    """What will be done with the entries being read, so that a refusal can cover that too."""

    rank: objectives.Rank | None
    validation_share: float = 0.1
    evaluates: bool = False
    more_sources: int = 0
    # This and the rank are None where they are left to the entries.
    objective: str | None = None

    def __post_init__(self) -> None:
        if self.rank is not None:
            checks.rank(self.rank)

    def settled(self, has_values: bool) -> "Intent":
        objective = objectives.chosen(self.objective, has_values)
        return replace(self, objective=objective.name, rank=objective.largest_rank(self.rank))


@dataclass(frozen=True)
class Resources:
    """None stands for what the machine offers at the time."""

    threads: int | None = None
    memory: int | None = None
    # False for a budget that an earlier call was given: the process may have outgrown it since.
    strict: bool = False
    intent: Intent | None = None
    lists_known: bool = True
    """Whether a model that is made lists each user's known items."""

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

    def settled(self, has_values: bool) -> "Resources":
        """These resources, once it is known whether the entries being read have values."""
        return replace(self, intent=self.intent and self.intent.settled(has_values))

    def inherited(self) -> "Resources":
        return replace(self, strict=False, intent=None)

    @staticmethod
    def enclosing() -> "Resources":
        """Those of the work that a call of `gmpl.read` is part of."""
        return _ENCLOSING.get() or Resources()

    @contextmanager
    def enclose(self, intent: Intent | None = None) -> Iterator[None]:
        token = _ENCLOSING.set(replace(self, intent=intent))
        try:
            yield
        finally:
            _ENCLOSING.reset(token)

    def _budget_and_resident(self, aside: int) -> tuple[int, int]:
        if self.memory is not None:
            system.release_freed_memory()
        offer = _offer()
        budget, resident = self.memory or offer.budget, system.resident_bytes()
        if not self.strict:
            budget = offer.at_least(budget, resident + aside)
        return budget, resident

    def spare(self) -> int:
        """What the budget leaves now."""
        budget, resident = self._budget_and_resident(0)
        return max(budget - resident, 0)

    def room(self, least: int, task: str) -> int:
        """At least `least`, or an error if a budget that was given does not leave that much."""
        budget, resident = self._budget_and_resident(0)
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
        budget, resident = self._budget_and_resident(aside)
        threads = self.threads or _offer().threads
        settled = self.settled(has_values=True).intent
        intent = None if settled is None else json.dumps(asdict(settled), default=int)
        scratch = system.scratch_folder()
        most_listed = _MOST_LISTED if self.lists_known else 0
        return _core.Call(threads, budget, resident + aside, scratch, most_listed, watcher, intent)

    def quick_call(self) -> _core.Call:
        """For a call that may be over in microseconds.

        Unless a budget was given, it goes by what the system said up to a second ago.
        """
        if self.memory is not None:
            return self.call()
        second = int(time.monotonic())
        threads, budget, resident, scratch = _quick_offer(second, jobs.workers(_machine(second)[0]))
        return _core.Call(self.threads or threads, budget, resident, scratch, _MOST_LISTED)


_ENCLOSING: ContextVar[Resources | None] = ContextVar("resources", default=None)
