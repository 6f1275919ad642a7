"""Measuring a command's memory, and looking inside models and checkpoints."""

import hashlib
import json
import mmap
import multiprocessing
import re
import subprocess
import sys
import time
import zlib
from dataclasses import dataclass

import gmpl

MIB = 1 << 20
HANG_SECONDS = 120

# The kernel's count for a child starts from its parent's size, so the child reports its own.
_MEASURED = """
import atexit, pathlib, sys
status = pathlib.Path("/proc/self/status")
atexit.register(lambda: print(status.read_text("utf-8"), file=sys.stderr))
{prelude}
from gmpl.cli import main
main()
"""


@dataclass
class Measured:
    status: int
    stdout: str
    stderr: str
    peak_mib: float

    @property
    def least_mib(self):
        assert self.status == 2, self.stderr
        return int(re.search(r"the least that would work is (\d+) MiB", self.stderr)[1])


def measure(*arguments, prelude=""):
    """Runs the command, and takes its peak resident memory."""
    command = [sys.executable, "-c", _MEASURED.format(prelude=prelude), *map(str, arguments)]
    done = subprocess.run(command, capture_output=True, text=True)
    stderr, _, status = done.stderr.rpartition("Name:\t")
    assert "Traceback" not in stderr, stderr
    peak = int(re.search(r"VmHWM:\s*(\d+)", status)[1]) / 1024
    return Measured(done.returncode, done.stdout, stderr, peak)


def start(*arguments, **options):
    command = [sys.executable, "-m", "gmpl", *map(str, arguments)]
    return subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, **options)


def wait_until(condition):
    deadline = time.monotonic() + HANG_SECONDS
    while not condition():
        assert time.monotonic() < deadline, "waited in vain"
        time.sleep(0.003)


def fit_until_killed(data, options, condition):
    """Fits in a forked child, and kills it once `condition` holds."""
    child = multiprocessing.get_context("fork").Process(
        target=gmpl.fit, args=(data,), kwargs=options
    )
    child.start()
    try:
        wait_until(condition)
    finally:
        child.kill()
        child.join()


def _directory(path):
    """Where a container's sections end, and the directory that follows them."""
    with path.open("rb") as file, mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as content:
        start = len(content) - 12 - int.from_bytes(content[-12:-4], "little")
        return start, json.loads(content[start:-12])


def file_bits(path):
    """A digest of all that a saved model holds, apart from timings and its source's name."""
    end, directory = _directory(path)
    training = directory["header"]["training"]
    del training["origin"]
    for record in training["history"]:
        del record["seconds"], record["pass_seconds"]
    (training.get("refinement") or {}).pop("seconds", None)
    return hashlib.sha256(path.read_bytes()[:end] + json.dumps(directory).encode()).hexdigest()


def factor_bits(model):
    arrays = (model.user_factors, model.item_factors, model.user_biases, model.item_biases)
    return hashlib.sha256(b"".join(array.tobytes() for array in arrays)).hexdigest()


def passes_in(checkpoint):
    """The passes of tuning and refit that a checkpoint has behind it; -1 if there is none yet."""
    if not checkpoint.exists():
        return -1
    return len(_directory(checkpoint)[1]["header"]["state"]["history"])


def forge_manifest(store, change):
    """Changes a store's manifest in place, and gives it the right checksum."""
    path = store / "gmpl-store.json"
    content = json.loads(path.read_text("utf-8"))["store"]
    change(content)
    text = json.dumps(content)
    path.write_text(f'{{"version":1,"crc":{zlib.crc32(text.encode())},"store":{text}}}')
