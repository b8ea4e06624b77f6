"""UPS boards, as their register maps and protocols are documented. None is a real board."""

import socket
import threading
import time
from contextlib import suppress

import pytest

from manetd.daemon.loop.battery_gauge import PATIENCE
from manetd.sensors import BatteryError, Charging, ups_boards
from manetd.sensors.battery import parse_source
from tests.sensors.fake_buses import Claimed, bus_voltage


@pytest.mark.parametrize(
    ("charge", "percent"), [(b"\x57\x80", 87.5), (b"\x67\x00", 100), (b"\0\0", 0)]
)
def test_a_fuel_gauge(chips, charge, percent):
    chips[1, 0x36] = {0x04: charge, 0x02: b"\xa0\x00"}
    assert parse_source("max17048")() == percent


@pytest.mark.parametrize(("volts", "percent"), [(8.4, 100), (7.6, 50), (7.1, 10), (6.0, 0)])
def test_an_ina219_on_two_cells(chips, volts, percent):
    chips[3, 0x42] = bus_voltage(volts)
    assert parse_source("ina219:bus=3,address=0x42,cells=2")() == pytest.approx(percent)


@pytest.mark.parametrize(
    ("source", "chip", "cause"),
    [
        ("max17040", {0x04: b"\xff\xff"}, "no reading"),
        ("max17040", {0x04: b"\0\0", 0x02: b"\0\0"}, "no cell"),
        ("max17040", Claimed("max17040", is_a_supply=True), "use --battery auto"),
        ("max17040:bus=2", {}, "is I2C turned on"),
        ("ina219:address=0x36", bus_voltage(0), "0.00 V cannot be 1 lithium"),
        ("ina219:address=0x36", bus_voltage(8), "set cells=N"),
    ],
)
def test_a_fault_is_never_an_empty_battery(chips, source, chip, cause):
    chips[1, 0x36] = chip
    with pytest.raises(BatteryError, match=cause):
        parse_source(source)()


def ask_pisugar(path, *answers):
    with socket.socket(socket.AF_UNIX) as server:
        server.bind(str(path))
        server.listen()

        def serve():
            with server.accept()[0] as client:
                assert client.recv(99) == b"get battery\n"
                for answer in answers:
                    client.sendall(answer)

        threading.Thread(target=serve).start()
        return parse_source(f"pisugar:{path}")()


def test_pisugar(tmp_path):
    assert ask_pisugar(tmp_path / "a", b"single", b"battery: 63.159\n") == 63.159
    with pytest.raises(BatteryError, match="I2C not connected"):
        ask_pisugar(tmp_path / "b", b"battery: I2C not connected\n")
    with pytest.raises(BatteryError, match="answers 'Invalid request"):
        ask_pisugar(tmp_path / "c", b"Invalid request.\n")
    with pytest.raises(BatteryError, match="No such file"):
        parse_source(f"pisugar:{tmp_path}/d")()


def converse_with_pisugar(path, **answers):
    """As the first servers do, this takes each read for one request. It ignores unknown ones."""
    answers = {"battery": [b"battery: 63.5\n"]} | answers
    with socket.socket(socket.AF_UNIX) as server:
        server.bind(str(path))
        server.listen()

        def serve():
            with server.accept()[0] as client, suppress(ConnectionError):
                while request := client.recv(99).decode().replace("\n", ""):
                    for piece in answers.get(request.removeprefix("get "), ()):
                        client.sendall(piece)

        threading.Thread(target=serve).start()
        return parse_source(f"pisugar:{path}")()


def slowly(*pieces):
    for piece in pieces:
        yield piece
        time.sleep(0.02)


@pytest.mark.parametrize(
    ("plugged", "charging", "expected"),
    [
        ([b"battery_power_plugged: true\n"], [b"battery_charging: false\n"], True),
        ([b"battery_power_plugged: false\n"], [b"battery_charging: true\n"], False),
        (slowly(b"single\n", b"doublebattery_power_plugged: tr", b"ue\n"), [], True),
        ([b"Invalid request.\n"], [b"battery_charging: true\n"], True),
        ([b"Invalid request.\n"], [b"battery_charging: false\n"], False),
        ([b"battery_power_plugged: I2C not connected\n"], [b"battery_charging: true\n"], True),
        ([], [b"battery_charging: true\n"], True),
        ([b"Invalid request.\n"], [b"Invalid request.\n"], False),
        ([], [], False),
        (slowly(*[b"single\n"] * 500), [], False),
        ([b"x" * 100_000], [], False),
    ],
)
def test_pisugar_of_any_age_gives_its_percentage_in_time(tmp_path, plugged, charging, expected):
    began = time.monotonic()
    reading = converse_with_pisugar(
        tmp_path / "s", battery_power_plugged=plugged, battery_charging=charging
    )
    assert (reading, isinstance(reading, Charging)) == (63.5, expected)
    assert time.monotonic() - began < PATIENCE


def test_a_pisugar_percentage_may_come_in_pieces_or_without_a_line_ending(tmp_path):
    assert converse_with_pisugar(tmp_path / "bare", battery=[b"battery: 63"]) == 63
    assert converse_with_pisugar(tmp_path / "s", battery=slowly(b"battery: 6", b"3\n")) == 63


def test_a_command_is_run_without_a_shell(tmp_path):
    assert parse_source("command:echo '87,5 %'")() == 87.5
    with pytest.raises(BatteryError, match="holds '5; touch"):
        parse_source(f"command:echo 5; touch {tmp_path}/x")()
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("command", "cause"),
    [("false", "status 1"), ("/no/such", "cannot run"), ("sleep 9", "not end"), ("yes", "not end")],
)
def test_a_command_that_fails_hangs_or_babbles(monkeypatch, command, cause):
    monkeypatch.setattr(ups_boards, "COMMAND_TIMEOUT", 0.3 if cause == "not end" else 10)
    with pytest.raises(BatteryError, match=cause):
        parse_source(f"command:{command}")()


@pytest.mark.parametrize(
    "source",
    [
        "command:",
        "command:'",
        "ina219:cells=0",
        "ina219:address=300",
        "max17040:bus=1.5",
        "ina219:shunt=nan",
        "geekworm-x728:cells=2",
    ],
)
def test_a_bad_source_is_refused(source):
    with pytest.raises(ValueError):
        parse_source(source)
