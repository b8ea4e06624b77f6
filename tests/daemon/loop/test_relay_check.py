"""Telling from the neighbours' echoes that this host's firewall blocks relaying."""

import pytest

from manetd.daemon.loop.relay_check import RelayVerdict
from manetd.linux.routing.nft_ruleset import FLOW_LIFETIME, EchoAges
from manetd.protocol.base.events import RelayingBlocked
from manetd.wire.echo_packet import build_echo
from tests.daemon.loop.puppet import running
from tests.linux.bench import FAR, US, B, C, forwarded, mac, on_bench, sh

SENDERS = {"b": B, "c": C, "f": FAR}


def verdicts(*looks):
    """Half a second apart. Before each come these echoes, in order; a capital is forwarded."""
    verdict, arrived, passed, seen = RelayVerdict(), {}, {}, ""
    for number, echoes in enumerate(looks):
        now = number / 2
        for place, letter in enumerate(echoes):
            arrived[SENDERS[letter.lower()]] = at = now - 0.4 + place / 10
            if letter.isupper():
                passed[SENDERS[letter.lower()]] = at
        ages = (
            {sender: now - at for sender, at in times.items() if now - at < FLOW_LIFETIME}
            for times in (arrived, passed)
        )
        verdict.update(EchoAges(*ages), {B, C}, now)
        seen += "." if verdict.blocked_since is None else "#"
    return seen


def test_one_dropped_echo_blocks_until_any_is_forwarded_however_long_that_takes():
    assert verdicts("BC", "b", "", *[""] * 6, "C", "") == "..#######.."
    assert verdicts("b", "", "B", "b", "") == ".#..#"


def test_an_echo_that_was_still_on_its_way_blocks_nothing():
    verdict = RelayVerdict()
    verdict.update(EchoAges({B: 0.0}, {}), {B}, 0.0)
    assert verdict.blocked_since is None
    verdict.update(EchoAges({B: 0.5}, {B: 0.499}), {B}, 0.5)
    assert verdict.blocked_since is None


def test_a_firewall_that_singles_one_neighbour_out_does_not_make_it_flap():
    assert verdicts("bC", "bC", "bC") == "..."
    assert verdicts("b", "", "C", "b", "", "C", "b", "", "c", "") == ".#.......#"


def test_a_strangers_echo_blocks_nothing():
    assert verdicts("f", "f", "f") == "..."


@pytest.mark.kernel
@pytest.mark.parametrize("rules", ["policy drop;", "meta l4proto != icmp reject;"])
@on_bench
async def test_the_warning_names_the_chain_and_its_fix_works(tmp_path, rules):
    hook = "type filter hook forward priority 10;"
    sh(f"nft 'add table inet mine; add chain inet mine through {{ {hook} {rules} }}'")
    echo = build_echo(B, bytes(12), 0)
    async with running(tmp_path) as (core, air):
        air.transmit(B, US, echo)
        assert await core.wait(RelayingBlocked) == [RelayingBlocked(True)]
        (warning,) = core.logged("forwarding_blocked")
        assert warning["cause"] == "the chain mine/through"
        sh(warning["fix"])
        air.transmit(B, US, echo)
        assert await air.hear() == (mac(B), forwarded(echo))
        assert (await core.wait(RelayingBlocked, 2))[1] == RelayingBlocked(False)
        assert core.logged("forwarding_restored") == [{}]
