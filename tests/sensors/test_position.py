"""Positions as people write them, and as gpsd gives them."""

import math
from pathlib import Path

import pytest

from manetd.protocol.base.events import Position
from manetd.sensors import PositionError
from manetd.sensors.position import Gpsd, from_degrees, parse_source, read_file, read_gpsd_report


@pytest.mark.parametrize(
    ("text", "source"),
    [
        ("none", None),
        ("120,-40.5", Position(120, -40.5)),
        ("geo:0,0", Position(0, 0)),
        ("file:/run/where", Path("/run/where")),
        ("gpsd", Gpsd("127.0.0.1", 2947)),
        ("gpsd:roof", Gpsd("roof", 2947)),
        ("gpsd:10.0.0.1:3000", Gpsd("10.0.0.1", 3000)),
    ],
)
def test_sources(text, source):
    assert parse_source(text) == source


@pytest.mark.parametrize(
    "text", ["", "7", "1,2,3,4", "nan,1", "1e99,0", "geo:91,0", "file:", "gpsd:", "gpsd:a:0", "gps"]
)
def test_a_bad_source_names_the_good_ones(text):
    with pytest.raises(ValueError, match="must be X,Y in metres"):
        parse_source(text)


@pytest.mark.parametrize(
    "data",
    [
        b"120.5 40",
        b"120.5,40\r\n",
        b"120,5 40",
        b"120,5; 40,0",
        b"\xef\xbb\xbf120.5\t40\n",
        b"(120.5, 40, 0)",
        b"120.5,40,0",
        b"120.5\n40\n",
        b"1.205e2 40",
        "120.5 40".encode("utf-16"),
    ],
)
def test_a_file_reads_as_the_clean_one_does(tmp_path, data):
    (tmp_path / "where").write_bytes(data)
    assert read_file(tmp_path / "where") == Position(120.5, 40)


@pytest.mark.parametrize(("text", "cause"), [("", "is empty"), ("north", "holds 'north'")])
def test_a_bad_file_names_itself_and_the_cause(tmp_path, text, cause):
    (tmp_path / "where").write_text(text)
    with pytest.raises(PositionError, match=f"where: {cause}"):
        read_file(tmp_path / "where")


@pytest.mark.parametrize(("latitude", "longitude"), [(0, 0), (60, 150), (-45, -120)])
def test_distances_hold_anywhere_on_earth(latitude, longitude):
    step = 0.001  # degrees: 111.2 m along a meridian
    here = from_degrees(latitude, longitude)
    there = from_degrees(latitude + step, longitude + step / math.cos(math.radians(latitude)))
    offsets = ((there.x - here.x) * here.scale, (there.y - here.y) * here.scale)
    assert offsets == pytest.approx((111.2, 111.2), abs=0.05)


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        (b'{"class":"TPV","mode":1}', "no fix"),
        (b'{"class":"TPV","mode":3,"lat":"x","lon":1}', "no fix"),
        (b'{"class":"TPV","mode":3,"lat":NaN,"lon":1}', "not on the map"),
        (b"SSH-2.0", "not gpsd"),
    ],
)
def test_a_report_without_a_place_says_why(line, cause):
    with pytest.raises(PositionError, match=cause):
        read_gpsd_report(line)
