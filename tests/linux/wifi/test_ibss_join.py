"""Reading the carrier from a real kernel. Joining itself is in `tests/wifi`."""

import pytest

from manetd.linux.wifi.ibss_join import has_carrier
from tests.linux.bench import on_bench, sh

pytestmark = pytest.mark.kernel


@on_bench
async def test_the_carrier_is_seen_at_once_and_even_on_a_dormant_interface():
    sh("ip link add near type veth peer name far; ip link set near mode dormant up")
    assert not has_carrier("near")
    sh("ip link set far up")
    assert has_carrier("near")
    sh("ip link set far down")
    assert not has_carrier("near") and not has_carrier("missing")
