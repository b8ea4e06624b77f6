"""Runs tshark with our Lua dissector, and compares what it shows with what the codec reads."""

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import fields, is_dataclass

import pytest
from click.testing import CliRunner

from manetd.cli import main
from manetd.wire import messages as m
from manetd.wire.address import parse_address
from manetd.wire.codec import KINDS, decode
from manetd.wire.cost import CABLE_HOP
from manetd.wire.group_packets import group_of
from manetd.wire.service_messages import Multicast
from tests.interop.tshark import tshark_fields

INFO, MALFORMED, TRUNCATED = "_ws.col.Info", "manetd.malformed", "manetd.truncated"
ALWAYS = [INFO, MALFORMED, TRUNCATED, "_ws.lua.error", "manetd.kind", "aodv.type"]
_MESSAGES = "-Yudp.port == 654 && !icmp"
RENAMED = {
    "links.shares.key": "links.neighbor",
    "links.shares": "links.share",
    "links.ratings.cost": "links.cost",
    "links.ratings.measured": "links.measured",
    "links.dead_ends": "links.dead_end",
    "unreachable.0": "unreachable.destination",
    "unreachable.1": "unreachable.sequence",
}
IMPLIED = ("links.ratings", "links.ratings.key")
"""A rating is shown under its neighbour."""


def leaves(name, value):
    """Every attribute by its dotted name: None if it is absent, and True if it has parts."""
    if is_dataclass(value) or hasattr(value, "_fields"):
        yield name, True
        for part in value._fields if isinstance(value, tuple) else (f.name for f in fields(value)):
            yield from leaves(f"{name}.{part}".lstrip("."), getattr(value, part))
    elif isinstance(value, Mapping):
        yield from leaves(f"{name}.key", tuple(value))
        yield from leaves(name, tuple(value.values()))
    elif isinstance(value, tuple | frozenset):
        yield name, None
        for item in value:
            if type(item) is tuple:
                yield from ((f"{name}.{n}", part) for n, part in enumerate(item))
                item = True
            yield from leaves(name, item)
    else:
        yield name, value


def expected_of(message):
    """Any attribute that is added to a message is thus asked of tshark."""
    expected = defaultdict(list)
    for name, value in leaves("", message):
        if isinstance(message, m.Hello) and name == "address":
            name = "destination"
        if name == "destination_sequence" and value is None:
            value = 0
        if name and name not in IMPLIED:
            absent = value is None or (name in ("padding", "name", "packet") and not value)
            expected[f"manetd.{RENAMED.get(name, name)}"] += [] if absent else [value]
    if isinstance(message, m.Hello) and message.links:
        ratings = message.links.ratings
        expected["manetd.links.cable"] = [a for a in ratings if ratings[a].cost == CABLE_HOP]
    elif isinstance(message, m.Claim):
        expected["manetd.tentative"] = [message.tentative]
    elif isinstance(message, Multicast):
        group = group_of(message.packet)
        expected["manetd.group"] = [group.network] if group else []
        expected["manetd.size"] = [len(message.packet)]
    return expected


def as_value(text):
    """Wireshark 4.2 and later write a flag as a word."""
    if text.count(".") == 3:
        return parse_address(text)
    return float({"True": 1, "False": 0}.get(text, text))


def assert_shown(message, row):
    assert row["manetd.kind"] == [KINDS[type(message)]]
    assert not row[MALFORMED] and not row[TRUNCATED]
    assert bool(row["aodv.type"]) == isinstance(message, m.RfcMessage)
    for name, values in expected_of(message).items():
        texts, place = row[name], (name, message)
        if values and values[0] is False and not texts:
            continue  # The extension that would hold this flag is left out.
        if values and isinstance(values[0], bytes):
            assert [bytes.fromhex(text.replace(":", "")) for text in texts] == values, place
        elif name == "manetd.era":  # A float would lose its lowest bits.
            assert list(map(int, texts)) == values, place
        elif name == "manetd.links.dead_end":
            assert sorted(map(as_value, texts)) == sorted(values), place
        else:
            assert list(map(as_value, texts)) == pytest.approx(list(map(float, values)), 1e-13), (
                place
            )


def dissect(capture, names, *options):
    """With the file that users get."""
    script = capture.with_name("manetd.lua")
    script.write_text(CliRunner().invoke(main, ["decode", "--dissector"]).stdout)
    rows = tshark_fields(capture, sorted({*ALWAYS, *names}), f"-Xlua_script:{script}", *options)
    assert [row for row in rows if row["_ws.lua.error"]] == []
    return rows


def assert_every_field_is_shown(capture, *more_names):
    """Gives a row for each message."""
    payloads = tshark_fields(capture, ["udp.payload"], _MESSAGES)
    decoded = [decode(bytes.fromhex(*row["udp.payload"])) for row in payloads]
    names = {name for message in decoded for name in expected_of(message)}
    rows = dissect(capture, [*names, *more_names], _MESSAGES)
    for message, row in zip(decoded, rows, strict=True):
        assert_shown(message, row)
    return rows
