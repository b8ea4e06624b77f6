"""`MANETD_COMPILE=1 pip install .` compiles the simulator and the protocol core with mypyc.

That takes a C compiler, and changes nothing but the speed. All else is in pyproject.toml.
"""

import os
from importlib.util import find_spec
from pathlib import Path

from setuptools import setup

LAYERS = ("base", "tables", "sensing", "aodv", "policy", "node")
HOT = (
    *(f"protocol/{layer}/*.py" for layer in LAYERS),
    "protocol/repair/repair_notices.py",  # Only a compiled class can extend the compiled `Notice`.
    "lab/sim/*.py",
    "lab/sim/dot11g/*.py",
    "lab/path_loss.py",
    "lab/topology.py",
    "lab/mobility/track.py",
    "wire/codec.py",
    "wire/payload_reader.py",
    "wire/rfc3561_codec.py",
    "wire/vitals_codec.py",
)
# These are seldom run, or use what mypyc lacks, such as the metadata of a dataclass's fields.
COLD = {
    "__init__",
    "authentication",
    "log_events",
    "loop_check",
    "node_status",
    "schemes",
    "settings",
}

if os.environ.get("MANETD_COMPILE") != "1":
    setup()
elif find_spec("mypyc") is None:
    setup(setup_requires=["mypy"])  # pip installs it, and comes here again
else:
    from mypyc.build import mypycify

    files = sorted(file for pattern in HOT for file in Path("manetd").glob(pattern))
    sources = [str(file) for file in files if file.stem not in COLD]
    options = ["--config-file=", "--ignore-missing-imports"]
    setup(ext_modules=mypycify(options + sources, opt_level="2", debug_level="0"))
