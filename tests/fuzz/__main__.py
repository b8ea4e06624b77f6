"""python -m tests.fuzz TARGET SECONDS. An input that fails is saved as `crash-...`."""

import sys
import tempfile
from pathlib import Path

import atheris

FUZZED = ["manetd.wire", "manetd.protocol", "manetd.monitoring", "manetd.lab.mobility"]
with atheris.instrument_imports(include=FUZZED):
    from tests.fuzz.targets import TARGETS

name, seconds = sys.argv[1:]
target, seeds = TARGETS[name]
corpus = tempfile.mkdtemp(prefix="manetd-fuzz-")  # libFuzzer exits by itself, so this is left
for number, seed in enumerate(seeds):
    Path(corpus, str(number)).write_bytes(seed)
options = [f"-max_total_time={seconds}", "-max_len=600", "-print_final_stats=1"]
atheris.Setup([sys.argv[0], corpus, *options], atheris.instrument_func(target))
atheris.Fuzz()
