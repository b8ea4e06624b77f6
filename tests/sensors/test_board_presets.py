"""Waveshare's and Geekworm's boards on fake buses: their presets, and what the doctor says."""

import errno
import re

import pytest

from manetd.daemon.doctor import battery_check
from manetd.sensors import BatteryError, Charging
from manetd.sensors import battery as sources
from manetd.sensors.battery import parse_source
from manetd.sensors.board_presets import PRESETS
from tests.pages import DOCS
from tests.sensors.fake_buses import Claimed, bq27441, hat_e, ina219, max17040

CLOCK = {0x68: {}}
"""Something that is no battery, so that the bus exists."""


def half_full(name, amps):
    """The board as its maker describes it, by address, while `amps` flow into its cells."""
    return {
        "waveshare-ups-hat": {0x42: ina219(7.6, 100 * amps)},
        "waveshare-ups-hat-b": {0x42: ina219(7.6, 100 * amps)},
        "waveshare-ups-hat-c": {0x43: ina219(3.8, 10 * amps)},
        "waveshare-ups-hat-d": {0x43: ina219(3.8, -10 * amps), 0x2D: {0x00: b"\x0a"}},
        "waveshare-ups-hat-e": {0x2D: hat_e(50, milliamps=round(1000 * amps))},
        "waveshare-ups-3s": {0x41: ina219(11.4, 10 * amps)},
        "geekworm-ups2": {0x55: bq27441(50, milliamps=round(1000 * amps))},
    }.get(name, {0x36: max17040(50)})


def fit(chips, board, bus=1):
    chips.update({(bus, address): chip for address, chip in board.items()})


@pytest.fixture
def doctor(monkeypatch, tmp_path):
    """On a Pi, whose kernel knows of no battery."""
    (tmp_path / "model").write_text("Raspberry Pi 4 Model B Rev 1.4\0")
    monkeypatch.setattr(battery_check, "MODEL", tmp_path / "model")
    monkeypatch.setattr(sources, "read_supplies", lambda: None)
    return battery_check.battery


@pytest.mark.parametrize("name", PRESETS)
def test_a_preset_reads_its_board_and_knows_charging_from_noise(chips, name):
    has_meter = 0x36 not in half_full(name, 0)
    for amps, charging in ((-1.5, False), (-0.1, False), (0.03, False), (0.07, True), (2, True)):
        fit(chips, half_full(name, amps))
        reading = parse_source(name)()
        assert reading == pytest.approx(50)
        assert isinstance(reading, Charging) == (charging and has_meter), amps


def test_a_presets_parameters_can_be_changed(chips):
    chips[3, 0x40] = ina219(7.6, 50)
    reading = parse_source("waveshare-ups-hat-b:bus=3,address=0x40")()
    assert reading == pytest.approx(50) and isinstance(reading, Charging)
    assert not isinstance(parse_source("ina219:bus=3,cells=2")(), Charging)


@pytest.mark.parametrize(
    ("name", "board", "cause"),
    [
        ("waveshare-ups-hat-e", {0x2D: hat_e(0, links=0b01)}, "cannot reach its fuel gauge"),
        ("waveshare-ups-hat-e", {0x2D: hat_e(0, millivolts=0)}, "0% at 0 mV"),
        ("waveshare-ups-hat-e", {0x2D: hat_e(101)}, "101%"),
        ("waveshare-ups-hat-e", half_full("waveshare-ups-hat-d", 0), "cannot be"),
        ("geekworm-ups2", {0x55: bq27441(0, millivolts=0)}, "cannot be"),
        ("geekworm-ups2", {0x55: {}}, "cannot be"),
        ("waveshare-ups-hat", {0x42: ina219(0.9)}, "cannot be 2 lithium cells"),
        ("waveshare-ups-hat", CLOCK, "nothing answers at 0x42.*manetd doctor"),
    ],
)
def test_a_fault_or_the_wrong_board_is_never_an_empty_battery(chips, name, board, cause):
    fit(chips, board)
    with pytest.raises(BatteryError, match=cause):
        parse_source(name)()


@pytest.mark.parametrize("silence", [errno.EREMOTEIO, errno.ENXIO, errno.EIO])
def test_a_bare_ina219_on_a_waveshare_board_gets_advice(chips, silence):
    chips.silence = silence
    fit(chips, half_full("waveshare-ups-hat", -1))
    with pytest.raises(BatteryError, match=r"at 0x40.*Waveshare.*presets.*manetd doctor"):
        parse_source("ina219")()


@pytest.mark.parametrize(
    ("typed", "advice"),
    [
        ("waveshare-ups-hat-B", "did you mean 'waveshare-ups-hat-b'"),
        ("Waveshare UPS HAT (D)", "did you mean 'waveshare-ups-hat-d'"),
        ("geekworm-728:bus=1", "did you mean 'geekworm-x728'"),
        ("x728", "such as .*geekworm-x728"),
    ],
)
def test_a_misspelt_board_gets_advice(typed, advice):
    with pytest.raises(ValueError, match=advice):
        parse_source(typed)


@pytest.mark.parametrize("name", PRESETS)
@pytest.mark.parametrize(("tried", "bus"), [("auto", 1), ("ina219", 1), ("ina219:bus=3", 3)])
def test_the_doctor_names_the_board_and_its_advice_works(chips, doctor, name, tried, bus):
    fit(chips, half_full(name, 1) | CLOCK, bus)
    found = doctor(tried)
    assert found.verdict == "warn" and name.split("-")[0].title() in found.text
    (advised,) = re.findall(r"--battery (\S+)", found.fix)
    assert parse_source(advised) == parse_source(f"{name}:bus={bus}")
    assert doctor(advised).verdict == "ok"
    assert chips.addressed <= {0x2D, 0x36, 0x40, 0x41, 0x42, 0x43, 0x55}


@pytest.mark.parametrize(("fitted", "named"), ["cd", "dc"])
def test_the_doctor_tells_apart_the_two_boards_at_0x43(chips, doctor, fitted, named):
    fit(chips, half_full(f"waveshare-ups-hat-{fitted}", -1))
    found = doctor(f"waveshare-ups-hat-{named}")
    assert (found.verdict, found.fix) == ("warn", f"use --battery waveshare-ups-hat-{fitted}")


@pytest.mark.parametrize(
    ("board", "tried", "fix"),
    [
        ({0x41: ina219(8.2)}, "auto", "use --battery ina219:address=0x41,cells=2"),
        ({0x42: ina219(8.2)}, "ina219:address=0x42", "use --battery waveshare-ups-hat"),
        ({0x41: ina219(9.3)}, "max17040", "use --battery waveshare-ups-3s"),
        (
            {0x36: max17040(9), 0x42: ina219(6.1), 0x55: Claimed("at24", is_a_supply=False)},
            "auto",
            "use --battery max17040 or --battery waveshare-ups-hat",
        ),
    ],
)
def test_the_doctor_goes_by_the_voltage_and_names_all_that_it_finds(
    chips, doctor, board, tried, fix
):
    fit(chips, board)
    assert doctor(tried).fix == fix


@pytest.mark.parametrize(
    "other",
    [
        CLOCK,
        {0x41: ina219(5.1)},  # on a 5 V rail
        {0x42: ina219(0)},
        {0x42: ina219(7.6) | {0x00: b"\x41\x27"}},  # an INA226
        {address: {} for address in range(0x08, 0x78)},
    ],
)
def test_the_doctor_takes_no_other_chip_for_a_board(chips, doctor, other):
    fit(chips, other)
    assert "no known UPS board" in doctor("auto").text


@pytest.mark.parametrize("tried", ["auto", "waveshare-ups-hat"])
@pytest.mark.parametrize(
    ("board", "denied", "text", "fix"),
    [
        ({}, False, "there is no /dev/i2c-1", "raspi-config nonint do_i2c 0"),
        (CLOCK, True, "may not open /dev/i2c-1", "usermod -aG i2c"),
        ({0x42: Claimed("ina2xx", False)}, False, "ina2xx owns 0x42", "1-0042/driver/unbind"),
        ({0x36: Claimed("max17040", True)}, False, "max17040 owns 0x36", "--battery auto"),
        ({0x42: errno.ETIMEDOUT}, False, "timed out", "its pins"),
    ],
)
def test_the_doctor_says_what_keeps_it_from_the_bus(chips, doctor, tried, board, denied, text, fix):
    fit(chips, board)
    chips.denied = denied
    found = doctor(tried)
    assert found.verdict == "warn" and text in found.text and fix in found.fix


def test_the_doctor_leaves_the_bus_alone_on_a_pc_or_with_another_source(chips, doctor):
    fit(chips, half_full("geekworm-x728", 0))
    assert [doctor(source).verdict for source in ("none", "file:/no/such")] == ["ok", "warn"]
    battery_check.MODEL.unlink()
    assert doctor("auto").text == "no battery was found"
    assert not chips.addressed


def test_the_docs_give_every_preset_with_its_address():
    rows = re.findall(
        r"^\| (`\w+-.+?) \|.*?\| (0x\w\w) \|", (DOCS / "batteries.md").read_text(), re.M
    )
    listed = {name: int(at, 16) for names, at in rows for name in re.findall(r"`(.+?)`", names)}
    assert listed == {name: chip.address for name, chip in PRESETS.items()}
