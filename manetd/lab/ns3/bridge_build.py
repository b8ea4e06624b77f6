"""Compiles `air_bridge.cc` against the system's ns-3, once for each version of either."""

import subprocess
from collections.abc import Callable
from hashlib import sha256
from pathlib import Path

from manetd.lab.media import MediumError
from manetd.lab.mesh.privilege import require_programs
from manetd.lab.mesh.user_cache import cached

SOURCE = Path(__file__).with_name("air_bridge.cc")

_LIBRARIES = ("wifi", "propagation", "mobility", "network", "core")
# The headers of ns-3 3.37 are not valid C++20, and those of 3.42 need it.
_STANDARDS = ("c++17", "c++20")


def bridge_program(say: Callable[[str], None] = lambda message: None) -> Path:
    """Raises `MediumError`, with the name of the package, if one is missing."""
    require_programs("g++")
    library = _find_library()
    version = sha256(source_version().encode() + bytes(library)).hexdigest()[:16]

    def build(program: Path) -> None:
        say("compiling the bridge to ns-3, once")
        _compile(program)

    return cached(f"air-bridge-{version}", build)


def source_version() -> str:
    return sha256(SOURCE.read_bytes()).hexdigest()


def _find_library() -> Path:
    """Its real name holds the version of ns-3. Of a library that it lacks, g++ echoes the name."""
    library = Path(_compiler("-print-file-name=libns3-wifi.so").stdout.strip())
    if not library.is_absolute():
        raise MediumError("ns-3 is not installed: sudo apt install libns3-dev")
    return library.resolve()


def _compile(program: Path) -> None:
    libraries = [f"-lns3-{name}" for name in _LIBRARIES]
    complaints = []
    for standard in _STANDARDS:
        done = _compiler("-O2", f"-std={standard}", str(SOURCE), "-o", str(program), *libraries)
        if done.returncode == 0:
            return
        lines = done.stderr.splitlines() or ["g++ failed without a message"]
        complaints.append(next((line for line in lines if "error" in line), lines[0]))
    raise MediumError(
        f"cannot compile the bridge, which is written for Debian 12's libns3-dev: {complaints[0]}"
    )


def _compiler(*arguments: str) -> subprocess.CompletedProcess[str]:
    return subprocess.run(["g++", *arguments], capture_output=True, text=True, errors="replace")
