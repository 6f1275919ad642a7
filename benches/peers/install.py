"""Installs each peer into a folder of its own, which only its jobs have on their path."""

import os
import platform
import subprocess
import sys
import tarfile
import tempfile
from pathlib import Path

FOLDER = Path(__file__).resolve().parents[1] / ".peers" / sys.implementation.cache_tag
# What else they need comes with gmpl's `test` extra.
REQUIREMENTS = {
    "cmfrec": ["cmfrec==3.5.1.post14"],
    "implicit": ["implicit==0.7.3", "tqdm"],
    "libmf": ["libmf==0.9.2"],
    "myfm": ["myfm==0.4.0", "tqdm"],
    "surprise": ["scikit-surprise==1.1.5"],
    "tensorly": ["tensorly==0.10.0"],
}
_NATIVE = "-O3 -march=native"


def _pip(command: str, *arguments: object, flags: str | None = None) -> None:
    variables = {"CFLAGS": flags, "CXXFLAGS": flags} if flags else {}
    line = [sys.executable, "-m", "pip", command, "--quiet", "--no-deps", *arguments]
    if subprocess.run(line, env=os.environ | variables, stdout=sys.stderr).returncode:
        sys.exit("pip could not install a peer; --without leaves one out")


def _build_libmf(work: Path, target: Path) -> None:
    """With one change, which touches no arithmetic.

    After its last iteration it wakes its workers and only then tells them to stop. On a small set
    they can finish another iteration in between, and it hangs. Here they are told first.
    """
    _pip("download", "--no-binary", "libmf", "--dest", work, *REQUIREMENTS["libmf"])
    with tarfile.open(next(work.glob("*.tar.gz"))) as archive:
        archive.extractall(work, filter="data")
    source = next(work.glob("libmf-*/src_cpp/mf.cpp"))
    before, after = source.read_text().split("sched.resume();")
    stop = "if(iter == param.nr_iters-1) sched.terminate();"
    source.write_text(f"{before}{stop} sched.resume();{after}")
    has_avx = platform.machine() == "x86_64"
    flags = f"{_NATIVE} -DUSEAVX" if has_avx else _NATIVE
    _pip("install", "--target", target, source.parents[1], flags=flags)
    # Only the AVX solver takes __m256 arguments, and they show in its symbol's name.
    if has_avx and b"sg_updateEiiDv8_f" not in next(target.glob("libmf*.so")).read_bytes():
        sys.exit("LIBMF was built without its AVX solver, which would be unfair to it")


def install(peer: str) -> Path:
    """Its folder, which exists only once it is whole."""
    folder = FOLDER / REQUIREMENTS[peer][0].replace("==", "-")
    if folder.exists():
        return folder
    print(f"installing {folder.name}", file=sys.stderr)
    FOLDER.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(dir=FOLDER) as work:
        target = Path(work, "installed")
        if peer == "libmf":
            _build_libmf(Path(work), target)
        elif peer == "cmfrec":
            # A cached wheel may have been built for another processor.
            from_source = "--no-cache-dir", "--no-binary", peer
            _pip("install", "--target", target, *from_source, *REQUIREMENTS[peer], flags=_NATIVE)
        else:
            _pip("install", "--target", target, *REQUIREMENTS[peer])
        target.rename(folder)
    return folder
