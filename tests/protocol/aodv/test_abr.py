"""ABR as a base protocol, with its own repair and with the others'."""

import pytest

from tests.protocol.support import finish, flow, mesh, on_air, outcomes

LINE = "S-1-2-3-4-5-D"


@pytest.mark.parametrize(("scheme", "path"), [("abr", "S-A-B-D"), ("aodv", "S-N-D")])
def test_the_destination_prefers_the_path_that_has_lasted(scheme, path):
    sim = mesh(
        "S-A-B-D",
        "S-N-D",
        scheme=scheme,
        nodes={"N": {"start": 18}},
        flows=[flow("S", "D", start=20)],
        duration=22,
    )
    assert finish(sim).flows[0].final_path == path


def test_only_the_destination_answers():
    flows = [flow("1", "D", 5), flow("S", "D", 5, start=20)]
    sim = mesh(LINE, scheme="abr", flows=flows, duration=22)
    sim.run()
    assert on_air(sim, "reply", after=20)[0].sender == "D"


def searchers(dead, *detour):
    """Who originates a request after the break, with its TTL."""
    late = " ".join(name for link in detour for name in link.split("-") if name.islower())
    sim = mesh(LINE, *detour, scheme="abr", late=late, flows=[flow("S", "D", 20)], duration=12)
    sim.run_until(4)
    sim.apply("power-off", node=dead)
    origins = []
    sim.tamper = lambda m: (
        origins.append((m.sender, m.ttl)) if m.kind == "request" and not m.payload[3] else None
    )
    assert finish(sim).flows[0].final_path
    return origins


def test_a_break_near_the_destination_is_mended_by_a_limited_query():
    assert searchers("5", "4-k-D") == [("4", 2)]


def test_the_query_backs_up_hop_by_hop():
    assert searchers("5", "3-k-l-D") == [("4", 2), ("3", 3)]


def test_it_backs_up_no_further_than_halfway():
    assert searchers("5", "1-k-l-m-n-D") == [("4", 2), ("3", 3), ("S", 35)]


def test_a_break_near_the_source_goes_to_the_source():
    assert searchers("2", "1-k-3") == [("S", 35)]


@pytest.mark.parametrize(
    ("scheme", "step"), [("patch", "patch"), ("qlr", "helper"), ("lsnec", "offers")]
)
def test_other_repairs_run_on_abr(scheme, step):
    sim = mesh(
        *("S-A-B-C-D", "S-N-D", "A-K-C", "K-B"),
        scheme=scheme,
        protocol={"base": "abr", "expanding_ring": False},
        nodes={"N": {"start": 18}, "K": {"start": 21}},
        flows=[flow("S", "D", 20, start=20)],
        events=[{"at": 24, "do": "cut", "link": "A-B"}],
        duration=28,
    )
    assert finish(sim).flows[0].first_path == "S-A-B-C-D"
    assert outcomes(sim, node="A")[0]["step"] == step
