"""The simulator agrees with real daemons: on every path, and closely on delivery."""

import json
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import pytest

from manetd.lab import media
from manetd.lab.report import make_report
from manetd.lab.scenario import load_scenario

# Where in its probe interval a cut falls is chance, and worth up to 0.25 s of the flow's 8.
DELIVERY_BOUNDS = {"handover": 0.0, "warning": 0.0, "link-cut": 0.03}


def on_real_daemons(name):
    command = [sys.executable, "-m", "manetd", "lab", "run", name, "--json"]
    done = subprocess.run(command, capture_output=True, text=True, timeout=120)
    assert done.stdout, done.stderr
    return json.loads(done.stdout)


# The cut is played alone, since daemons that are short of processor time take longer to notice it.
@pytest.mark.kernel
@pytest.mark.parametrize("names", [("handover", "warning"), ("link-cut",)], ids="+".join)
def test_paths_and_delivery_agree(names):
    with ThreadPoolExecutor(len(names)) as pool:
        reports = list(pool.map(on_real_daemons, names))
    for name, real in zip(names, reports, strict=True):
        bound = DELIVERY_BOUNDS[name]
        simulated = make_report(media.run(load_scenario(name), "sim")).to_json()
        story = f"{name}: {real['repairs']}, {real['flows']}"
        for ours, theirs in zip(simulated["flows"], real["flows"], strict=True):
            for key in ("sent", "first_path", "final_path"):
                assert ours[key] == theirs[key], story
            assert ours["delivery"] == pytest.approx(theirs["delivery"], abs=bound), story
