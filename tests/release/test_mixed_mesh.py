r"""Real daemons of a release and of today hand over and repair together, on real kernel routes.

A - B - C - D - E       A and E send to each other. C runs low, and hands over to K.
     \  |  /            Then C is charged, K loses power, and C helps B and D round it.
        K
"""

import time
from collections import ChainMap
from contextlib import ExitStack, closing
from functools import cache, partial

import pytest

from manetd.lab.mesh.medium_interface import both_ways
from manetd.lab.mesh.routing_programs import Manetd
from manetd.lab.netns import Mesh
from manetd.lab.traffic.air_log import Air
from manetd.lab.traffic.udp_stream import UdpStream
from tests.kernel.support import PATIENT, assert_nothing_lost, wait_for_hellos
from tests.kernel.waiting import eventually, side_by_side
from tests.release.comparing import assert_none
from tests.release.daemons import ReleasedForks, runs_release
from tests.release.releases import RELEASES

pytestmark = [pytest.mark.kernel, pytest.mark.timeout(400)]

LINKS = both_ways(["AB", "BC", "CD", "DE", "BK", "KD", "KC"])
OLD_NODES = ("ABC", "KDE", "BKE", "ACD")
"""Of any two of B, C, D and K, each is the old one in some mesh where the other is new."""
KEYED, OPEN = "with a key", "without"
EVERY_MESH = [[(old, keyed) for old in OLD_NODES] for keyed in (KEYED, OPEN)]
ONE_ROUND = [list(zip(OLD_NODES, (KEYED, OPEN, OPEN, KEYED), strict=True))]
ROUNDS = dict.fromkeys(RELEASES, ONE_ROUND) | {RELEASES[0]: EVERY_MESH}
"""The meshes of a round play side by side. The release least like today's code gets them all."""
CASES = [
    pytest.param(commit, old, keyed, id=f"{commit[:7]}-{old}-{keyed}")
    for commit, rounds in ROUNDS.items()
    for meshes in rounds
    for old, keyed in meshes
]


def hand_over_and_repair(mesh, air):
    a, b, c, d, e, k = (mesh[name] for name in "ABCDEK")

    def both_paths_are(path):
        return eventually(lambda: mesh.route("A", "E") == mesh.route("E", "A")[::-1] == (*path,))

    with UdpStream(a, e, rate=20) as there, UdpStream(e, a, rate=20) as back:
        assert there.wait_for_delivery(30) and back.wait_for_delivery(30)
        assert both_paths_are("ABCDE")
        mesh.set_links(LINKS)
        wait_for_hellos(air, "BCDK", rounds=3)

        since = time.monotonic()
        c.set_battery(8)
        c.wait_for("helper_approved", since=since)
        b.wait_for("handover", since=since, outcome="repaired", new_next_hop=k.address)
        assert both_paths_are("ABKDE")
        assert_nothing_lost(there)
        assert_nothing_lost(back)

        c.set_battery(80)
        c.wait_for("battery_recovered", since=since)
        wait_for_hellos(air, "C")
        keys = {station.name: station.ask("status")["keys"] for station in mesh}

        since = mesh.power_off("K")
        b.wait_for("repair", since=since, outcome="repaired", new_next_hop=c.address)
        assert there.wait_for_delivery(15) and back.wait_for_delivery(15)
        assert both_paths_are("ABCDE")

    mesh.check()
    counters = {name for each in (a, b, c, d, e) for name in each.ask("status")["counters"]}
    return keys, counters


def close_together(meshes):
    """Most of that is waiting for the kernel."""
    if meshes:
        for job in side_by_side({case: mesh.__exit__ for case, mesh in meshes.items()}).values():
            job.result()


def play_round(release, cases, key_file):
    """For each case, the nodes that really ran the release, and the outcome."""
    with ExitStack() as stack:
        forks = stack.enter_context(closing(ReleasedForks(release)))
        meshes, plays = {}, {}
        stack.callback(close_together, meshes)
        for case in cases:
            meshes[case] = Mesh("ABCDEK")
        for (old, keyed), mesh in meshes.items():
            new = Manetd(protocol=PATIENT, flags=(f"--key-file={key_file}",) * (keyed == KEYED))
            # K is out of range at first, so that the first path goes through C.
            mesh.set_links({pair: link for pair, link in LINKS.items() if "K" not in pair})
            forks.start(mesh, old, new)
            plays[old, keyed] = partial(hand_over_and_repair, mesh, stack.enter_context(Air(mesh)))
        return {
            case: ({each.name for each in meshes[case] if runs_release(each, release)}, play)
            for case, play in side_by_side(plays).items()
        }


@pytest.fixture(scope="module")
def played(releases, tmp_path_factory):
    """Gives a function that plays a release's rounds, the first time that it is asked."""

    @cache
    def outcomes(commit):
        key_file = tmp_path_factory.mktemp("mixed") / "mesh.key"
        releases[commit].manetd("keygen", key_file)
        return ChainMap(
            *(play_round(releases[commit], cases, key_file) for cases in ROUNDS[commit])
        )

    return outcomes


@pytest.mark.parametrize(("commit", "old", "keyed"), CASES)
def test_old_and_new_daemons_hand_over_and_repair(played, commit, old, keyed):
    released, play = played(commit)[old, keyed]
    assert released == set(old)
    keys, counters = play.result()
    assert set(keys.values()) == {1 if keyed == KEYED else 0}
    misread = ("malformed", "unknown_type", "unsealed", "bad_mac")
    assert_none(counters & {f"dropped.{reason}" for reason in misread})
