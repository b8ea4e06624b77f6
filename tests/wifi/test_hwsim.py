"""Real daemons on the kernel's real Wi-Fi stack. `trials` has what they must do."""

import pytest

from manetd.lab.hwsim.guest_calls import with_radios
from tests.wifi import trials

pytestmark = [pytest.mark.radios, pytest.mark.timeout(900)]


@pytest.fixture(scope="module")
def outcomes():
    return with_radios(trials.run_all, lambda _, line: print(line), timeout=800)


@pytest.mark.parametrize("name", [t.__name__ for *_, group in trials.MESHES for t in group])
def test_on_simulated_radios(outcomes, name):
    assert outcomes[name] is None, outcomes[name]
