"""Battery sources."""

from pathlib import Path
from types import SimpleNamespace

import psutil
import pytest

from manetd.sensors import BatteryError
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


def test_psutil_is_asked_about_a_supply_of_no_type(
    tmp_path: Path, monkeypatch: pytest.MonkeyPatch
) -> None:
    monkeypatch.setattr(psutil, "sensors_battery", lambda: SimpleNamespace(percent=42))
    assert read_supplies(tmp_path) is None
    supply(tmp_path, "BAT0", capacity=42)
    assert read_supplies(tmp_path) == 42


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
