"""scapy's listen sockets: what loading them costs, and what they pass."""

import os
import subprocess
import sys

import pytest

from manetd.linux.packets import bpf
from manetd.linux.packets.scapy_sockets import listen_on
from tests.linux.bench import FAR, MAKE_WLAN0, Air, B, C, on_bench, sh, udp_packet

LOAD = """
import sys
from manetd.linux.packets.scapy_sockets import load_scapy
load_scapy()
from scapy.data import MANUFDB
print(len(MANUFDB), [m for m in sys.modules if m.startswith(("scapy.layers", "scapy.all"))])
"""


def test_no_protocol_layer_or_vendor_name_is_loaded_and_no_cache_written(tmp_path):
    environment = os.environ | {"XDG_CACHE_HOME": str(tmp_path)}
    done = subprocess.run([sys.executable, "-c", LOAD], capture_output=True, env=environment)
    assert (done.stdout, done.stderr) == (b"0 []\n", b"")
    assert not list(tmp_path.rglob("*.pickle"))


def test_a_scapy_whose_vendor_table_cannot_be_left_out_still_loads(tmp_path):
    otherwise = (
        "from manetd.linux.packets import scapy_sockets\n"
        "scapy_sockets._load_tables_without_vendors = lambda: scapy_sockets.no_such_name\n"
    )
    environment = os.environ | {"XDG_CACHE_HOME": str(tmp_path)}
    command = [sys.executable, "-c", otherwise + LOAD]
    done = subprocess.run(command, capture_output=True, env=environment, check=True)
    assert int(done.stdout.split()[0]) > 1000


@pytest.mark.kernel
@on_bench
async def test_nothing_passes_until_the_caller_attaches_its_filter():
    with listen_on("wlan0", promiscuous=False) as listener, Air() as air:
        assert "promiscuity 0" in sh("ip -details link show wlan0")
        air.transmit(B, C, udp_packet(B, FAR, b"early"))
        bpf.attach(listener.ins, [bpf.Op(bpf.RETURN, 99)])
        air.transmit(B, C, udp_packet(B, FAR, b"later"))
        assert listener.ins.recv(99).endswith(b"later")


@pytest.mark.kernel
@on_bench
async def test_an_interface_that_was_replaced_is_made_promiscuous_too():
    listen_on("wlan0", promiscuous=True).close()
    sh("ip link delete wlan0" + MAKE_WLAN0)
    with listen_on("wlan0", promiscuous=True):
        assert "promiscuity 1" in sh("ip -details link show wlan0")
    assert "promiscuity 0" in sh("ip -details link show wlan0")


@pytest.mark.kernel
@on_bench
async def test_a_missing_interface_is_named():
    with pytest.raises(OSError, match="there is no interface wlan7"):
        listen_on("wlan7", promiscuous=False)
