"""Battery sources."""

from pathlib import Path
from types import SimpleNamespace

import psutil
import pytest

from manetd.daemon.doctor import machine_checks
from manetd.sensors import BatteryError, Charging
from manetd.sensors.battery import parse_source, read_file
from manetd.sensors.emulated_battery import Drain, EmulatedCharge
from manetd.sensors.power_supplies import read_supplies


@pytest.mark.parametrize(
    ("content", "percent"),
    [
        (b"87", 87),
        (b"87.5\n", 87.5),
        (b"87,5\r\n", 87.5),
        (b" 87% \n\n", 87),
        ("87,5\u00a0%".encode(), 87.5),
        (b"\xef\xbb\xbf87", 87),
        ("87\r\n".encode("utf-16"), 87),
        (b"0", 0),
        (b"100", 100),
    ],
)
def test_a_file_is_read_as_people_write_it(tmp_path: Path, content: bytes, percent: float) -> None:
    (tmp_path / "level").write_bytes(content)
    assert read_file(tmp_path / "level") == percent


@pytest.mark.parametrize(
    "content", [b"", b"\n", b"nan", b"-1", b"101", b"87 12", b"3.7V", b"\xff", b"1" * 5000, None]
)
def test_a_bad_file_is_an_error_and_never_zero(tmp_path: Path, content: bytes | None) -> None:
    if content is not None:
        (tmp_path / "level").write_bytes(content)
    with pytest.raises(BatteryError, match="level"):
        read_file(tmp_path / "level")


def told(reading: float | None) -> tuple[float | None, bool]:
    return reading, isinstance(reading, Charging)


@pytest.mark.parametrize(
    ("text", "reading"),
    [
        ("8 charging", (8, True)),
        ("8%, Charging", (8, True)),
        ("8,charging", (8, True)),
        ("8,5;CHARGING", (8.5, True)),
        ("8 % - charging", (8, True)),
        ("8% (charging)", (8, True)),
        ("8\r\nCharging\r\n", (8, True)),
        ("100\tfull", (100, True)),
        ("8 discharging", (8, False)),
        ("80\nNot charging\n", (80, False)),
        ("80: not-charging", (80, False)),
        ("80 Unknown", (80, False)),
        ("8", (8, False)),
    ],
)
def test_a_word_may_follow_the_number(tmp_path: Path, text: str, reading: object) -> None:
    (tmp_path / "level").write_text(text)
    assert told(read_file(tmp_path / "level")) == reading
    assert told(parse_source(f"command:cat {tmp_path}/level")()) == reading


@pytest.mark.parametrize(
    "text", ["full", "8 volts", "87 12 charging", "8 charging 12", "101 full", "8 full full", "8;"]
)
def test_other_words_are_errors_that_name_the_right_ones(tmp_path: Path, text: str) -> None:
    (tmp_path / "level").write_text(text)
    with pytest.raises(BatteryError, match="charging, full or discharging"):
        read_file(tmp_path / "level")


@pytest.mark.parametrize(
    ("text", "said"), [("8 charging", "8%, charging, from"), ("8", "8%, from")]
)
def test_the_doctor_says_when_it_is_charging(tmp_path: Path, text: str, said: str) -> None:
    (tmp_path / "level").write_text(text)
    assert machine_checks.battery(f"file:{tmp_path}/level").text.startswith(said)


def supply(folder: Path, name: str, **values: object) -> None:
    (folder / name).mkdir()
    for key, value in values.items():
        (folder / name / key).write_text(f"{value}\n")


def test_a_ups_counts_and_a_mouse_does_not(tmp_path: Path) -> None:
    supply(tmp_path, "hidpp_battery_0", type="Battery", scope="Device", capacity=3)
    supply(tmp_path, "AC", type="Mains", online=0)
    supply(tmp_path, "BAT1", type="Battery", present=0, capacity=0)
    assert read_supplies(tmp_path) is None
    supply(tmp_path, "ups", type="UPS", capacity="", charge_now=30, charge_full=40)
    assert read_supplies(tmp_path) == 75


def test_two_batteries_count_by_their_size(tmp_path: Path) -> None:
    supply(tmp_path, "BAT0", type="Battery", capacity=100, energy_full=3000)
    supply(tmp_path, "BAT1", type="Battery", capacity=0, energy_full=1000)
    assert read_supplies(tmp_path) == 75


def test_a_battery_without_a_charge_is_an_error(tmp_path: Path) -> None:
    supply(tmp_path, "BAT0", type="Battery", capacity="")
    with pytest.raises(BatteryError, match="BAT0 does not report"):
        read_supplies(tmp_path)


@pytest.mark.parametrize(
    "files",
    [
        {},
        {"capacity": "n/a"},
        {"capacity": -1},
        {"capacity": 255},
        {"energy_now": -5, "energy_full": 1000},
        {"charge_now": 5, "charge_full": 0},
        {"energy_now": "9" * 400, "energy_full": "9" * 400},
    ],
)
def test_a_battery_that_cannot_be_read_is_left_out(tmp_path: Path, files: dict) -> None:
    supply(tmp_path, "bq24190-battery", type="Battery", **files)
    supply(tmp_path, "failing", type="Battery")
    (tmp_path / "failing/capacity").mkdir()  # so that reading it fails, even for root
    with pytest.raises(BatteryError, match=r"bq24190-battery.*failing"):
        read_supplies(tmp_path)
    supply(tmp_path, "gauge", type="Battery", capacity=8)
    assert read_supplies(tmp_path) == 8


@pytest.mark.parametrize("size", ["", 0, -1, "big", "9" * 400])
def test_a_battery_of_unknown_size_counts_as_an_average_one(tmp_path: Path, size: object) -> None:
    supply(tmp_path, "BAT0", type="Battery", capacity=103, energy_full=3000)
    supply(tmp_path, "BAT1", type="Battery", capacity=0, energy_full=1000)
    supply(tmp_path, "BAT2", type="Battery", capacity=30, energy_full=size)
    assert read_supplies(tmp_path) == 60


@pytest.mark.parametrize(
    ("status", "other", "charging"),
    [
        ("Charging", {}, True),
        ("Full", {}, True),
        ("Not charging", {}, False),
        ("Unknown", {}, False),
        ("Unknown", {"type": "Battery", "status": "Charging"}, True),
        ("", {"type": "USB", "status": "Full"}, True),
        ("Discharging", {"type": "USB", "status": "Charging"}, False),
        ("Charging", {"type": "Battery", "status": "Discharging"}, True),
        ("Full", {"type": "Battery", "status": "Discharging", "capacity": 8}, False),
        ("Unknown", {"type": "Battery", "status": "Charging", "scope": "Device"}, False),
        ("Unknown", {"type": "Battery", "status": "Full", "present": 0}, False),
    ],
)
def test_any_supply_can_say_charging_unless_a_battery_discharges(
    tmp_path: Path, status: str, other: dict, charging: bool
) -> None:
    supply(tmp_path, "gauge", type="Battery", capacity=8, status=status)
    supply(tmp_path, "other", **other)
    assert told(read_supplies(tmp_path)) == (8, charging)


def test_psutil_is_asked_about_a_supply_of_no_type(
    tmp_path: Path, monkeypatch: pytest.MonkeyPatch
) -> None:
    battery = SimpleNamespace(percent=42, power_plugged=None)
    monkeypatch.setattr(psutil, "sensors_battery", lambda: battery)
    assert read_supplies(tmp_path) is None
    supply(tmp_path, "BAT0", capacity=42)
    assert told(read_supplies(tmp_path)) == (42, False)
    battery.power_plugged = True
    assert told(read_supplies(tmp_path)) == (42, True)
    battery.percent = -5
    with pytest.raises(BatteryError, match="-5"):
        read_supplies(tmp_path)


def test_the_drain_adds_up_and_stops_at_empty() -> None:
    costs = "idle=1, listening=2, send_byte=.01, receive_byte=.001, send_packet=3, receive_packet=4"
    charge = EmulatedCharge(Drain.parse(f"capacity=200, percent=50, {costs}"))
    charge.spend(10, 5, sent_bytes=100, received_bytes=2000, sent_packets=1, received_packets=2)
    assert charge.percent == pytest.approx((100 - 10 - 10 - 1 - 2 - 3 - 8) / 2)
    charge.spend(1000)
    assert charge.percent == 0


@pytest.mark.parametrize(
    ("source", "complaint"),
    [
        ("/tmp/level", "file:PATH"),
        ("file:", "file:PATH"),
        ("emulated:capacity=0", "capacity must be above 0"),
        ("emulated:capacity=1,5", "expected NAME=NUMBER"),
        ("emulated:capacty=1", "unknown name 'capacty'"),
        ("emulated:idle=nan", "idle must be a number"),
        ("emulated:percent=101", "from 0 to 100"),
        ("emulated:idle=1,idle=2", "twice"),
    ],
)
def test_a_bad_source_names_the_cause(source: str, complaint: str) -> None:
    with pytest.raises(ValueError, match=complaint):
        parse_source(source)
