"""nl80211 requests and answers, against a recording of a real kernel."""

import errno
import struct
from unittest.mock import Mock

import pytest

from manetd.linux.netlink.netlink_framing import attribute
from manetd.linux.wifi.ibss import Cell
from manetd.linux.wifi.nl80211 import Bss, Mode, Nl80211, Peer, WifiInterface, Wiphy
from tests.linux.wifi.recorded_kernel import (
    EXCHANGES,
    HEADER,
    INDEX,
    MONITOR_INDEX,
    RecordedKernel,
    renumbered,
)

RADIO = WifiInterface(INDEX, "radio0", 0, Mode.AD_HOC, "manetd-lab", 2412)


def refusal(name, code):
    body = struct.pack("=i", -code) + EXCHANGES[name][0]
    return HEADER.pack(HEADER.size + len(body), 2, 0, 0, 0) + body


def test_each_query_is_encoded_and_decoded_as_the_kernel_has_it():
    with Nl80211(kernel := RecordedKernel()) as wifi:
        assert wifi.interfaces() == [RADIO]
        assert wifi.interface(INDEX) == RADIO
        modes = frozenset({1, 2, 3, 4, 6, 7, 8, 9, 11})
        assert wifi.wiphy(INDEX) == Wiphy(modes, soft_mac=True, ht_ibss=True)
        peer = Peer(-30, sent=3, failed=0, retries=0, bits_per_second=1_000_000, received=26)
        assert wifi.peers(INDEX) == {bytes.fromhex("02000a4d0002"): peer}
        assert wifi.saves_power(INDEX) is False
        assert wifi.country() is None
    assert kernel.closed and not kernel.waiting


def test_a_monitor_interface_is_asked_for_with_its_flags():
    wifi = Nl80211(RecordedKernel())
    made = wifi.add_monitor(INDEX, "manetmon2")
    assert made == WifiInterface(MONITOR_INDEX, "manetmon2", 0, Mode.MONITOR, None, None)
    wifi.remove(made.index)


def test_names_that_are_not_utf8_are_still_text():
    _, answer, ack = EXCHANGES["interface"]
    answer = answer.replace(b"manetd-lab", b"manetd\xfflab").replace(b"radio0", b"radio\xff")
    found = Nl80211(RecordedKernel(interface=[answer, ack])).interface(INDEX)
    assert (found.name, found.network) == ("radio\ufffd", "manetd\ufffdlab")


def test_a_mode_newer_than_pyroute2_keeps_its_number():
    _, answer, done = EXCHANGES["wiphy"]
    ocb_then_p2p_go = struct.pack("=4H", 4, 9, 4, 11)
    answer = answer.replace(ocb_then_p2p_go, struct.pack("=4H", 4, 9, 4, 99))
    assert 99 in Nl80211(RecordedKernel(wiphy=[answer, done])).wiphy(INDEX).modes


def test_a_refused_request_and_a_failed_dump_raise_the_kernels_error():
    failed_dump = EXCHANGES["peers"][-1][: HEADER.size] + struct.pack("=i", -errno.ENODEV)
    wifi = Nl80211(RecordedKernel(remove=[refusal("remove", errno.EBUSY)], peers=[failed_dump]))
    with pytest.raises(OSError, match="busy"):
        wifi.remove(MONITOR_INDEX)
    with pytest.raises(OSError, match="No such device"):
        wifi.peers(INDEX)


def test_a_kernel_without_wifi_is_an_error_that_leaves_no_socket_open():
    with pytest.raises(FileNotFoundError):
        Nl80211(kernel := RecordedKernel(open=[refusal("open", errno.ENOENT)]))
    assert kernel.closed


def test_the_late_answer_to_an_earlier_request_is_passed_over():
    wifi = Nl80211(kernel := RecordedKernel())
    kernel.waiting += (renumbered(each, 1) for each in EXCHANGES["add_monitor"][1:])
    assert wifi.interface(INDEX) == RADIO


def test_an_attribute_that_pyroute2_would_drop_is_an_error():
    with pytest.raises(TypeError, match="NL80211_ATTR_IFINDX"):
        Nl80211(RecordedKernel()).request(5, ifindx=INDEX)


def test_a_join_goes_without_ht_if_the_kernel_finds_it_invalid_and_for_no_other_reason():
    wifi, cell = Nl80211(RecordedKernel()), Cell.parse("ridge", 14)
    wifi.request = Mock(side_effect=[OSError(errno.EINVAL, ""), [], OSError(errno.EBUSY, "busy")])
    wifi.join(INDEX, cell, ht=True)
    with pytest.raises(OSError, match="busy"):
        wifi.join(INDEX, cell, ht=True)
    widths = [call.kwargs.get("wiphy_channel_type") for call in wifi.request.call_args_list]
    assert widths == [1, None, 1]


@pytest.mark.parametrize(
    ("elements", "name"),
    [
        (b"\0\5ridge\1\1\x82", "ridge"),
        (b"\1\1\x82\0\2\xffa", "\ufffda"),
        (b"\0\xffridge", None),
        (b"\1\0\0", None),
        (b"", None),
    ],
)
def test_any_beacon_can_be_read_and_only_those_of_an_ibss_are_listed(elements, name):
    def entry(capability):
        numbers = {2: struct.pack("=I", 2412), 5: struct.pack("=H", capability)}
        fields = {1: b"\2bssid", 6: elements, 10: struct.pack("=I", 1500), **numbers}
        return {"bss": b"".join(attribute(*each) for each in fields.items())}

    wifi = Nl80211(RecordedKernel())
    wifi.dump = Mock(return_value=[entry(0x01), entry(0x12), {}])
    assert wifi.ad_hoc_networks(INDEX) == [Bss(b"\2bssid", name, 2412, True, False, 1.5)]
