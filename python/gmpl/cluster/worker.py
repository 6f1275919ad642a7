"""The actor: it carries orders to its part of the run, and item lanes to the other actors."""

import os
import socket
import threading
import time
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import ray
from numpy.typing import NDArray

from gmpl import _core, machine
from gmpl.errors import MissingFileError
from gmpl.resources import Resources

_MEMORY_SHARE = 0.75
# An object in the store costs several exchanges with the raylet, so a small parcel rides in the
# call itself. Ray leaves an argument there only if it is under 100 KiB.
_MOST_INLINE_BYTES = 2 << 20
_PIECE_FLOATS = 24_000
Sums = list[tuple[int, float]]


class Greeting(NamedTuple):
    version: str
    kernel: str
    host: str
    process: int


class Reply(NamedTuple):
    sums: Sums
    parcels: int
    bytes_sent: int
    cpu_seconds: float


def _wrap(floats: NDArray[np.float32], copies: int) -> list[Any]:
    """A parcel as the arguments of a call."""
    if floats.nbytes * copies > _MOST_INLINE_BYTES:
        return [ray.put(floats)]
    pieces = range(0, len(floats), _PIECE_FLOATS)
    return [floats[start : start + _PIECE_FLOATS].tobytes() for start in pieces]


def _unwrap(parcel: tuple[Any, ...]) -> NDArray[np.float32]:
    if parcel and isinstance(parcel[0], np.ndarray):
        return parcel[0]
    return np.frombuffer(b"".join(parcel), np.float32)


class Post:
    """Sends the parcels of one order straight to the other workers, with no word to the driver."""

    def __init__(self, peers: list[Any]) -> None:
        self._peers = peers
        self._lock = threading.Lock()
        self.receipts: list[Any] = []
        self.bytes_sent = 0

    def send(
        self, workers: list[int], rounds: int, lanes: list[int], floats: NDArray[np.float32]
    ) -> None:
        parcel = _wrap(floats, len(workers))
        receipts = [self._peers[other].receive.remote(rounds, lanes, *parcel) for other in workers]
        with self._lock:
            self.receipts += receipts
            self.bytes_sent += floats.nbytes * len(workers)

    def check(self) -> None:
        with self._lock:
            receipts = list(self.receipts)
        ray.get(ray.wait(receipts, num_returns=len(receipts), timeout=0)[0] if receipts else [])


class Worker:
    # One thread obeys, while others take in parcels and the call to halt.
    THREADS = 3

    def greet(self) -> tuple[str, str, str, int]:
        """The fields of a `Greeting`, as a plain tuple that any version of gmpl can read."""
        return _core.VERSION, _core.kernel(), socket.gethostname(), os.getpid()

    def open(
        self,
        job: Path,
        store: Path,
        index: int,
        peers: list[Any],
        neighbours: int,
        resources: Resources,
    ) -> None:
        """`neighbours` is the number of workers on this machine, this one included."""
        if not os.path.isdir(store):  # noqa: PTH112 (Path's can raise)
            raise MissingFileError(
                f"{store}: this node cannot see the store; keep it (store=, gmpl prepare) in a "
                "folder that has the same path on every node"
            )
        if not os.access(job, os.R_OK | os.X_OK):
            raise MissingFileError(
                f"{job.parent}: this node cannot see the run's temporary files; set GMPL_TMPDIR "
                "to a folder that has the same path on every node, and run as Ray's user"
            )
        if resources.memory is None:
            room = int(machine.available_bytes() * _MEMORY_SHARE / neighbours)
            resources = replace(resources, memory=machine.resident_bytes() + room)
        self._peers = peers
        self._call = resources.call()
        self._shard = _core.Shard(job, index, len(peers), self._call)

    def obey(self, order: str) -> Reply:
        post, began = Post(self._peers), time.process_time()
        sums = self._shard.obey(order, post, self._call)
        ray.get(post.receipts)
        return Reply(sums, len(post.receipts), post.bytes_sent, time.process_time() - began)

    def receive(self, rounds: int, lanes: list[int], *parcel: Any) -> None:
        self._shard.receive(rounds, lanes, _unwrap(parcel))

    def halt(self) -> None:
        self._shard.halt()
