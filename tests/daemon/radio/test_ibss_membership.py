"""Joining the IBSS, with a driver that does less than it is asked."""

import errno
from itertools import pairwise
from unittest.mock import Mock

import pytest
from scapy.layers.dot11 import Dot11, Dot11Deauth

from manetd.daemon.radio import ibss_membership, join_record
from manetd.linux.wifi import ibss_join
from manetd.linux.wifi.ibss import Cell
from tests.daemon.radio.fake_radio import FakeRadio, beacon

DERIVED = Cell.parse("ridge", 1).bssid
LOW, HIGH = bytes.fromhex("020000000001"), bytes.fromhex("f60000000001")


@pytest.fixture
def radio(monkeypatch, tmp_path):
    radio = FakeRadio(monkeypatch, tmp_path / "state")
    yield radio
    radio.loop.close()


async def test_a_refused_broadcast_rate_is_a_warning_and_the_join_stands(monkeypatch):
    refusal = OSError(errno.EOPNOTSUPP, "Operation not supported")
    monkeypatch.setattr(ibss_membership, "check_privileges", Mock())
    monkeypatch.setattr(ibss_join, "join", Mock(return_value=None))
    monkeypatch.setattr(ibss_join, "set_broadcast_rate", Mock(side_effect=refusal))
    report = Mock()
    async with ibss_membership.Membership("lo", Cell.parse("ridge", 1), None, report, 6):
        joined, refused = report.call_args_list
    assert joined.args + refused.args == ("cell_joined", "broadcast_rate_refused")
    assert refused.kwargs == {"rate": 6, "error": "Operation not supported"}


def split(own, other, movable):
    fields = {"cell": "ridge", "bssid": own.hex(":"), "others": [other.hex(":")]}
    return {**fields, "movable": movable}


@pytest.mark.parametrize("other", [LOW, HIGH])
def test_a_split_is_logged_and_mended_and_the_new_bssid_is_kept(radio, other):
    radio.beacons = [beacon(other)]
    radio.run(10, broadcast_rate=6)
    assert radio.logged("cell_split") == [split(DERIVED, other, movable=True)]
    assert [each["bssid"] for each in radio.logged("cell_joined")] == [
        bssid.hex(":") for bssid in (DERIVED, other)
    ]
    assert (radio.bssid, radio.broadcast_rate) == (other, 6)


def test_after_a_move_an_interface_that_drops_out_goes_straight_back(radio):
    radio.beacons = [beacon(HIGH)]
    radio.loop.call_later(20, radio.leave)
    radio.run(22)
    assert (radio.bssid, len(radio.joins)) == (HIGH, 3)


@pytest.mark.parametrize("firmware_bssid", [None, HIGH])
def test_a_restarted_daemon_still_gives_way_within_30_s(radio, firmware_bssid):
    radio.beacons, radio.firmware_bssid = [beacon(HIGH)], firmware_bssid
    radio.run(10)
    assert radio.logged("cell_joined")[-1]["bssid"] == HIGH.hex(":")
    radio.beacons, radio.firmware_bssid = [beacon(DERIVED)], firmware_bssid and DERIVED
    radio.run(30)
    assert radio.logged("cell_split") == [split(HIGH, DERIVED, movable=True)]
    assert radio.bssid == DERIVED


@pytest.mark.parametrize("keys", [{}, {"cell": None}, {"bssid": DERIVED.hex(":")}])
def test_a_node_that_was_given_its_bssid_or_did_not_join_only_logs(radio, keys):
    if "bssid" not in keys:
        radio.name, radio.bssid = "ridge", DERIVED
    radio.beacons = [beacon(HIGH)]
    radio.run(600, **keys)
    assert radio.logged("cell_split") == [split(DERIVED, HIGH, movable=False)]
    assert radio.bssid == DERIVED


@pytest.mark.parametrize("change", ["by hand", "reboot", "garbage", "directory"])
def test_an_earlier_join_does_not_vouch_for_a_later_one(radio, monkeypatch, tmp_path, change):
    radio.run(1)
    note = tmp_path / "state/lo.ibss"
    if change == "by hand":
        radio.bssid = LOW
    elif change == "reboot":
        (tmp_path / "boot_id").write_text("another")
        monkeypatch.setattr(join_record, "_BOOT_ID", tmp_path / "boot_id")
    elif change == "garbage":
        note.write_bytes(b"\xff\0" * 1000)
    else:
        note.unlink()
        note.mkdir()
    radio.beacons = [beacon(HIGH)]
    radio.run(60)
    assert [each["movable"] for each in radio.logged("cell_split")] == [False]


def test_a_node_that_cannot_save_its_note_still_moves(radio, tmp_path):
    (tmp_path / "state").write_text("not a directory")
    radio.beacons = [beacon(HIGH)]
    radio.run(10)
    assert radio.bssid == HIGH


def test_other_networks_and_impossible_bssids_are_no_split(radio):
    others = ({"name": "valley"}, {"name": None}, {"frequency": 2437}, {"encrypted": True})
    radio.beacons = [beacon(HIGH, **each) for each in others]
    radio.beacons += [beacon(b"\xff" * 6), beacon(bytes(6))]
    radio.run(60)
    assert not radio.logged("cell_split") and len(radio.joins) == 1


def test_firmware_that_will_not_move_is_asked_ever_less_often(radio):
    radio.beacons, radio.firmware_bssid = [beacon(HIGH)], LOW
    radio.run(3600)
    assert {each["bssid"] for each in radio.logged("cell_joined")} == {LOW.hex(":")}
    assert len(radio.logged("cell_split")) == 1 and 2 < len(radio.joins) <= 16


@pytest.mark.parametrize(("packet_rate", "scans"), [(1, range(60, 76)), (50, range(4, 6))])
def test_a_radio_that_carries_traffic_seldom_scans(radio, packet_rate, scans):
    radio.packet_rate = packet_rate
    radio.run(600)
    assert len(radio.scans) in scans


def test_a_join_that_fails_is_tried_again_ever_more_slowly_until_it_works(radio):
    radio.failures = 8
    radio.run(400)
    pauses = [each["retry_in"] for each in radio.logged("cell_join_failed")]
    assert pauses == [1, 2, 4, 8, 16, 32, 60, 60]
    gaps = [later - earlier for (earlier, _), (later, _) in pairwise(radio.joins)]
    assert gaps == pytest.approx([ibss_join.JOIN_TIMEOUT + pause for pause in pauses], abs=1.1)
    assert radio.bssid == DERIVED and len(radio.logged("cell_joined")) == 1


def test_a_carrier_that_is_lost_between_runs_is_noticed(radio):
    radio.run(1)
    radio.bssid = None
    radio.run(15)
    assert radio.logged("cell_join_failed") == [{"retry_in": 1}] and radio.bssid == DERIVED


def test_someone_elses_failed_join_is_only_logged(radio):
    radio.name = "ridge"
    radio.run(100)
    assert radio.logged("cell_join_failed") == [{"retry_in": None}] and not radio.joins


@pytest.mark.parametrize(("keys", "ht"), [({}, True), ({"ht": False}, False)])
def test_ht_is_asked_for_unless_it_is_turned_off(radio, keys, ht):
    radio.run(1, **keys)
    assert radio.joins == [(0, ht)]


def test_each_station_that_may_remember_us_is_reset_once_after_a_join(radio):
    radio.ht_ibss, radio.stations = True, {b"nearby": 0, b"coming": 80, b"toolat": 95}
    radio.run(120)
    forgotten, frames = radio.resets[::2], [Dot11(frame) for frame in radio.resets[1::2]]
    assert forgotten == [b"nearby", b"coming"]
    assert [(f.addr1, f.addr2, f.addr3, f[Dot11Deauth].reason) for f in frames] == [
        (station.hex(":"), b"myself".hex(":"), DERIVED.hex(":"), 2) for station in forgotten
    ]
    radio.run(120)  # A restart finds the interface in its IBSS, and so disturbs nobody.
    assert len(radio.resets) == 4


def test_a_radio_without_ht_resets_no_station(radio):
    radio.stations = {b"nearby": 0}
    radio.run(5)
    assert radio.logged("cell_joined") and not radio.resets
