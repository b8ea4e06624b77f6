"""An awaited packet is let in once, and no other packet is affected."""

import asyncio
import socket
from contextlib import asynccontextmanager

import pytest

from manetd.linux.routing import duplicate_filter
from manetd.wire.packet_tags import tag_of
from tests.linux.bench import US, Air, B, C, altered, checked_udp, on_bench, sh, until
from tests.linux.routing_host import routing

pytestmark = pytest.mark.kernel

LOST = checked_udp(C, US, 7)
MARKER = checked_udp(C, US, 999, b"marker")


@asynccontextmanager
async def destination():
    """Gives the ruleset, and a function that counts how many of some packets reach a program."""
    async with routing() as host:
        with Air() as air, socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as program:
            program.bind(("", 9))
            program.settimeout(5)

            def delivered(*packets):
                for packet in (*packets, MARKER):
                    air.transmit(C, US, packet)
                return len(list(iter(lambda: program.recv(9999), b"marker")))

            yield host.ruleset, delivered


def awaited():
    return sh("nft list set ip manetd-wlan0 awaited").count("expires")


@on_bench
async def test_the_first_passes_by_whichever_path_and_others_are_untouched() -> None:
    async with destination() as (ruleset, delivered):
        ruleset.let_in_once([tag_of(LOST)] * 2, 20)
        assert delivered(LOST) == 1
        assert delivered(LOST, altered(LOST, 8, b"\x09")) == 0
        ruleset.let_in_once([tag_of(LOST)], 20)
        assert delivered(LOST) == 0
        others = [checked_udp(C, US, 8), checked_udp(B, US, 7), checked_udp(C, US, 7, b"else")]
        assert delivered(*others, *others) == 6


@on_bench
async def test_tcp_and_later_fragments_pass_even_if_they_match() -> None:
    lookalikes = [altered(LOST, 9, b"\x06"), altered(LOST, 6, b"\x00\x10")]
    async with destination() as (ruleset, delivered):
        ruleset.let_in_once([tag_of(LOST)], 20)
        assert delivered(*lookalikes, *lookalikes, LOST, *lookalikes, LOST) == 1
        assert "counter packets 1 " in sh("nft list chain ip manetd-wlan0 once")


@pytest.mark.parametrize("tracked", [False, True], ids=["plain", "conntrack"])
@on_bench
async def test_a_fragmented_datagram_is_let_in_once(tracked) -> None:
    if tracked:  # The kernel then joins fragments before the filter sees them.
        sh("nft 'add table ip t; add chain ip t c; add rule ip t c ct state new'")
    whole = checked_udp(C, US, 7, bytes(72))
    pieces = [
        altered(altered(whole[:20] + whole[at : at + 40], 2, (60).to_bytes(2)), 6, flags)
        for at, flags in ((20, b"\x20\x00"), (60, b"\x00\x05"))
    ]
    async with destination() as (ruleset, delivered):
        assert delivered(*pieces, *pieces) == 2
        ruleset.let_in_once(map(tag_of, pieces), 20)
        assert delivered(*pieces, *pieces) == 1


@on_bench
async def test_the_guard_ends() -> None:
    async with destination() as (ruleset, delivered):
        ruleset.let_in_once([tag_of(LOST)], 0.2)
        delivered(LOST)
        await until(lambda: not awaited())
        assert delivered(LOST, LOST) == 2


@on_bench
async def test_asking_again_renews_the_guard() -> None:
    def milliseconds_left():
        return next(ruleset._table.elements("awaited"))[2]

    async with destination() as (ruleset, _):
        ruleset.let_in_once([tag_of(LOST)], 20)
        await asyncio.sleep(0.3)
        before = milliseconds_left()
        ruleset.let_in_once([tag_of(LOST)], 20)
        assert milliseconds_left() > before


@on_bench
async def test_a_full_set_refuses_all_of_a_batch_and_goes_on_working() -> None:
    tags = [tag_of(LOST), *(n.to_bytes(8) for n in range(duplicate_filter.MAX_AWAITED - 2))]
    late = checked_udp(C, US, 8)
    async with destination() as (ruleset, delivered):
        for first in range(0, len(tags), 1000):
            ruleset.let_in_once(tags[first : first + 1000], 20)
        with pytest.raises(OSError):
            ruleset.let_in_once([tag_of(late), b"one more"], 20)
        assert delivered(LOST, LOST, late, late) == 3
        ruleset.let_in_once([tag_of(late), tag_of(LOST)], 20)
        assert delivered(LOST, late, late) == 1 and ruleset.is_intact()


@on_bench
async def test_nft_can_save_and_load_the_table_while_it_guards() -> None:
    async with destination() as (ruleset, delivered):
        ruleset.let_in_once([tag_of(LOST)], 20)
        ruleset.expedite([B], 20)
        assert delivered(LOST) == 1 and awaited() == 1
        assert sh("nft list ruleset | nft --check --file -") == ""
