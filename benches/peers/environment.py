"""Installs the peers into an environment of their own. Run alone, it does only that."""

import json
import os
import platform
import subprocess
import sys
from pathlib import Path

FOLDER = Path(__file__).resolve().parents[1] / ".peers"
PYTHON = FOLDER / "bin" / "python"
_PACKAGES = {
    "libmf": "0.9.2",
    "cmfrec": "3.5.1.post14",
    "scikit-surprise": "1.1.5",
    "myfm": "0.4.0",
}
_HAS_AVX = platform.machine() == "x86_64"
_NATIVE = "-O3 -march=native"


def _pip(*arguments: str, flags: str | None = None) -> str:
    variables = {} if flags is None else {"CFLAGS": flags, "CXXFLAGS": flags}
    return subprocess.check_output(
        [PYTHON, "-m", "pip", *arguments], env={**os.environ, **variables}, text=True
    )


def _missing() -> list[str]:
    listed = json.loads(_pip("list", "--format=json"))
    versions = {package["name"].lower().replace("_", "-"): package["version"] for package in listed}
    return [name for name, version in _PACKAGES.items() if versions.get(name) != version]


def _require_libmf_avx() -> None:
    """Only the USEAVX solver takes __m256 arguments, and they show in its symbol's name."""
    library = next(FOLDER.glob("lib/*/site-packages/libmf*.so"))
    if b"sg_updateEiiDv8_f" not in library.read_bytes():
        raise SystemExit(f"{library} has no AVX solver; delete {FOLDER} to build it again")


def install() -> str:
    """Installs what is missing, and says what is there."""
    if not PYTHON.exists():
        subprocess.run([sys.executable, "-m", "venv", FOLDER], check=True)
    if missing := _missing():
        _pip("install", "setuptools<80", "wheel", "numpy", "scipy", "pandas")
    for name in missing:
        print(f"installing {name}", file=sys.stderr)
        requirement = f"{name}=={_PACKAGES[name]}"
        if name in ("libmf", "cmfrec"):
            # A cached wheel may have been built with other flags.
            flags = _NATIVE + (" -DUSEAVX" if name == "libmf" and _HAS_AVX else "")
            _pip("install", "--no-cache-dir", "--no-binary", name, requirement, flags=flags)
        else:
            _pip("install", requirement)
    if _HAS_AVX:
        _require_libmf_avx()
    versions = ", ".join(f"{name} {version}" for name, version in _PACKAGES.items())
    return f"{versions}; LIBMF {'with' if _HAS_AVX else 'without'} its AVX solver"


if __name__ == "__main__":
    print(install())
