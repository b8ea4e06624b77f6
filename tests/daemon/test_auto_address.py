"""Which address a node tries, and what it keeps."""

import asyncio
from ipaddress import IPv4Interface
from unittest.mock import Mock

import pytest

from manetd.daemon.auto_address import AutoAddress
from manetd.wire.address import Prefix, parse_address

PREFIX = Prefix.parse("10.9.0.0/24")
OURS, CLONES = bytes.fromhex("b827eb000001"), bytes.fromhex("b827eb000002")
FILE = "b8-27-eb-00-00-01.address"


def auto(folder, link_address=OURS, held=(), prefix=PREFIX, report=None):
    return AutoAddress(prefix, link_address, [*map(IPv4Interface, held)], folder, report or Mock())


def test_it_is_kept_by_link_address_so_a_clone_draws_its_own(tmp_path):
    chosen = auto(tmp_path)
    assert auto(tmp_path).address == chosen.address, "also where nothing can be saved"
    chosen.move(())
    asyncio.run(chosen.save())
    again, clone = auto(tmp_path), auto(tmp_path, CLONES)
    assert (again.address, again.source) == (chosen.address, "saved")
    assert clone.source == "drawn" and clone.address != chosen.address


def test_version_1_of_the_file_opens_unless_the_prefix_has_changed(tmp_path):
    (tmp_path / FILE).write_text('{"version": 1, "address": "10.9.0.77"}\n')
    assert str(auto(tmp_path).cidr) == "10.9.0.77/24"
    assert auto(tmp_path, prefix=Prefix.parse("10.8.0.0/24")).source == "drawn"
    held = auto(tmp_path, held=["169.254.1.1/16", "10.9.0.5/24"])
    assert (held.address, held.source) == (parse_address("10.9.0.5"), "interface")


@pytest.mark.parametrize(
    "text",
    ["", "[" * 50_000, '{"version": 2, "address": "10.9.0.7"}', '{"version": 1, "address": "x"}'],
)
def test_a_damaged_file_is_reported_and_left_aside(tmp_path, text):
    (tmp_path / FILE).write_text(text)
    assert auto(tmp_path, report=(report := Mock())).source == "drawn"
    assert report.call_args.args == ("state_unreadable",)


def test_a_move_finds_the_last_free_address_and_goes_somewhere_if_there_is_none(tmp_path):
    chosen, (first, last) = auto(tmp_path), PREFIX.hosts
    free = first if chosen.address != first else last
    chosen.move(set(range(first, last + 1)) - {free})
    assert chosen.address == free
    chosen.move(range(first, last + 1))
    assert chosen.address != free and chosen.address in PREFIX
