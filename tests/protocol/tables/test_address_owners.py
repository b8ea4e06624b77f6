"""Telling two nodes with one address from one node with a new adapter."""

import pytest

from manetd.protocol.tables.address_owners import (
    HOLD,
    MAX_CLAIMANTS,
    MAX_DISPUTES,
    AddressConflict,
    AddressConflictEnded,
    AddressOwners,
)
from tests.protocol.alone import Alone
from tests.protocol.support import ME, A


def sightings(radios, *, address=A, gap=0.5):
    ctx = Alone()
    ctx.link_address = b"m"
    owners = AddressOwners(ctx, ctx.networks)
    for radio in radios:
        owners.note(address, radio.encode())
        ctx.wait(gap)
    return ctx, owners


@pytest.mark.parametrize(
    ("radios", "gap"),
    [("aaaa", 0.5), ("aabbbb", 0.5), ("abaaaa", 0.5), ("abcdef", 0.5), ("abababbb", 0.1)],
    ids=["one", "new adapter", "and back", "many adapters", "late messages"],
)
def test_one_node_is_no_conflict(radios, gap):
    ctx, owners = sightings(radios, gap=gap)
    assert not ctx.posted(AddressConflict)
    ctx.wait(HOLD)
    owners.sweep()
    assert not owners.disputes and not ctx.posted(AddressConflictEnded)


def test_two_in_turns_are_one_conflict_until_either_is_silent():
    ctx, owners = sightings("babababa")
    assert ctx.posted(AddressConflict) == [AddressConflict(A, (b"a", b"b"), own=False)]
    ctx.wait(HOLD - 2)
    owners.note(A, b"a")
    owners.sweep()
    assert owners.conflicts == {A: [b"a", b"b"]}
    ctx.wait(2)
    owners.sweep()
    assert ctx.posted(AddressConflictEnded) == [AddressConflictEnded(A)]
    assert not owners.note(A, b"a")


def test_a_node_needs_to_hear_only_its_twin():
    ctx, _ = sightings("aaa", address=ME)
    assert ctx.posted(AddressConflict) == [AddressConflict(ME, (b"a", b"m"), own=True)]


def test_disputes_and_their_parties_are_bounded():
    ctx, owners = sightings("abcdefgh")
    assert len(owners.disputes[A].heard) == MAX_CLAIMANTS
    for address in range(A + 1, A + 1 + MAX_DISPUTES):
        owners.note(address, b"a")
        owners.note(address, b"b")
    assert len(owners.disputes) == MAX_DISPUTES and ctx.dropped("table_full") == 1
