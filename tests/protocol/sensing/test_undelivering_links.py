"""Links that answer and do not deliver, and relays that deliver and do not answer."""

import pytest

from manetd.protocol.node.node_status import describe_node
from manetd.protocol.tables.link_cost import MEMORY
from tests.protocol.support import finish, flow, mesh, on_air, outcomes, path_times

TRIANGLE = ("a-d", "a-b-d")
TWO_WAYS = ("a-b-d", "a-c-e-d")
RADIOS = {"plain": {}, "80211g": {"model": "80211g"}}


def lost_after(sim, time):
    stream = sim.log.streams[0]
    arrived = {arrival.number for arrival in stream.arrivals}
    return [sent for n, sent in enumerate(stream.sent) if sent > time and n not in arrived]


def reasons(sim, node):
    return [event.fields.get("reason") for event in sim.reports("link_changed", node)]


@pytest.mark.parametrize("radio", RADIOS)
@pytest.mark.parametrize("echoes", [True, False], ids=["echoes", "messages"])
@pytest.mark.parametrize("one_way", [False, True])
def test_a_link_that_drops_large_frames_is_left_and_the_log_says_why(radio, echoes, one_way):
    flows = [flow("a", "d", 20, start=2, size=1400)]
    sim = mesh(*TRIANGLE, radio=RADIOS[radio], flows=flows, duration=10)
    sim["d"].echoes = echoes
    sim.limit_size("a-d", 1000, one_way)
    sim.run()
    assert (sim.path("a", "d"), lost_after(sim, 2 + 5)) == ("a-b-d", [])
    assert "large_frames" in reasons(sim, "a")


def test_a_link_that_drops_large_frames_is_tested_and_not_tried_when_its_verdict_runs_out():
    sim = mesh(*TRIANGLE, flows=[flow("a", "d", 20, size=1400)], duration=4 * MEMORY)
    sim.limit_size("a-d", 1000)
    sim.run()
    assert lost_after(sim, 5) == []


@pytest.mark.parametrize("radio", RADIOS)
@pytest.mark.parametrize("noticed", [True, False], ids=["noticed", "passes ICMP, unnoticed"])
@pytest.mark.parametrize("since", [0, 4], ids=["from the start", "later"])
def test_a_relay_whose_firewall_drops_data_is_left_within_two_seconds(radio, noticed, since):
    flows = [flow("a", "d", 50, start=2)]
    sim = mesh(*TWO_WAYS, radio=RADIOS[radio], flows=flows, duration=12, overhear="off")
    sim.clock.at(since, lambda: sim["b"].block_forwarding(noticed=noticed))
    sim.run_until(max(since, 2) + 2)
    assert sim.path("a", "d") == "a-c-e-d"
    sim.drops.clear()
    sim.run()
    assert sim.path("a", "d") == "a-c-e-d"
    # On 802.11g a hidden station can outlast a frame's retries, on any path.
    assert len(lost_after(sim, max(since, 2) + 2)) == sim.drops["retries"] <= (radio == "80211g")
    assert describe_node(sim["b"].core, sim.now)["relaying_blocked"] == noticed
    assert "not_forwarding" in reasons(sim, "a")


def _mesh_where_only_a_knows_that_b_is_blocked():
    sim = mesh("a-b-x-d", "a-c-e-f-g-x", "h-b", "h-i-j-k-g", duration=40, overhear="off")
    sim.run_until(3)
    sim["b"].block_forwarding(noticed=False)
    for packet in range(20):
        sim.clock.at(3 + packet / 20, sim.send_packet, "a", "b")
    sim.run_until(20)  # Every route has expired.
    assert [node for node in "axh" if "not_forwarding" in reasons(sim, node)] == ["a"]
    return sim


@pytest.mark.parametrize(("source", "path"), [("a", "a-c-e-f-g-x-d"), ("h", "h-i-j-k-g-x-d")])
def test_a_discovery_avoids_a_firewall_that_only_one_neighbour_has_found(source, path):
    sim = _mesh_where_only_a_knows_that_b_is_blocked()
    arrivals = sim.send_packet(source, "d")
    sim.run_until(20.5)
    assert arrivals and sim.path(source, "d") == path


def test_one_neighbours_word_leaves_a_node_a_relay_of_last_resort_for_the_others():
    sim = _mesh_where_only_a_knows_that_b_is_blocked()
    sim.apply("cut", link="a-b")  # So a cannot learn better, while b remembers what it said.
    sim.apply("cut", link="h-i")
    sim["b"].block_forwarding(False)
    arrivals = sim.send_packet("h", "d")
    sim.run_until(20.5)
    assert arrivals and sim.path("h", "d") == "h-b-x-d"


@pytest.mark.parametrize("rate", [2, 10])
def test_tx_status_does_not_hide_a_firewall_for_long(rate):
    sim = mesh(*TWO_WAYS, radio={"model": "wifi"}, flows=[flow("a", "d", rate)], duration=16)
    sim.run_until(5)
    assert sim.path("a", "d") == "a-b-d"
    sim["b"].block_forwarding(noticed=False)
    sim.run()
    assert (sim.path("a", "d"), lost_after(sim, 5 + 7)) == ("a-c-e-d", [])


@pytest.mark.parametrize("noticed", [True, False])
def test_a_blocked_node_is_still_reached_and_relays_again_once_the_firewall_goes(noticed):
    sim = mesh("a-b-d", flows=[flow("a", "b", 20, start=3), flow("b", "d", 20, 3)], duration=8)
    sim["b"].block_forwarding(noticed=noticed)
    assert finish(sim).totals.lost == 0
    sim["b"].block_forwarding(False)
    sim.run_until(13)
    arrivals = sim.send_packet("a", "d")
    sim.run_until(14)
    assert arrivals and not sim["b"].core.blocked


def test_a_node_relays_again_when_no_neighbour_is_left_to_show_that_its_firewall_has_gone():
    sim = mesh("a-b-d", "b-w", flows=[flow("w", "d", 20, start=2)], duration=4)
    sim["a"].echoes = sim["d"].echoes = False
    sim["b"].block_forwarding()
    sim.run()
    assert sim["b"].core.blocked
    sim.apply("power-off", node="w")
    sim["b"].block_forwarding(False)
    sim.run_until(25)
    assert not sim["b"].core.blocked


@pytest.mark.parametrize("occasion", ["discovery", "repair", "handover"])
def test_a_node_that_knows_it_is_blocked_does_not_offer_to_relay(occasion):
    start = 5 if occasion == "discovery" else 0.5
    sim = mesh("a-r-d", "a-b-d", "b-r", late="b", flows=[flow("a", "d", 20, start)], duration=8)
    sim["b"].block_forwarding()
    sim.run_until(4.5)
    if occasion == "repair":
        sim.apply("power-off", node="r")
    elif occasion == "handover":
        sim.apply("battery", node="r", level=5)
    sim.run()
    offers = on_air(sim, "request", "reply", "splice", "help", "volunteer", after=4, sender="b")
    assert offers == [] and sim.drops["blocked"] == 0


@pytest.mark.parametrize("seed", range(7))
def test_a_link_that_loses_15_percent_is_left_within_ten_seconds_and_for_good(seed):
    links = ("a-b-d", {"between": "a-d", "loss": 0.15})
    sim = mesh(*links, flows=[flow("a", "d", 50)], seed=seed, duration=60, overhear="off")
    sim.run()
    since, path = path_times(sim)[-1]
    assert (path, lost_after(sim, 10.5)) == ("a-b-d", []) and since < 10.5


@pytest.mark.parametrize("radio", RADIOS)
@pytest.mark.parametrize("node", "abcd")
@pytest.mark.parametrize("seconds", [1, 6])
def test_a_stalled_daemon_costs_no_packet_and_no_delay(radio, node, seconds):
    flows = [flow("a", "d", 20), flow("d", "a", 20)][: 1 + (node in "bc")]
    sim = mesh("a-b-c-d", radio=RADIOS[radio], flows=flows, duration=seconds + 7, overhear="off")
    sim.run_until(4)
    sim[node].stall(seconds)
    sim.run()
    for stream in sim.log.streams:
        delays = [each.time - stream.sent[each.number] for each in stream.arrivals]
        assert len(delays) == len(stream.sent) and max(delays[40:]) < 0.1
    assert not outcomes(sim) and not outcomes(sim, outcome="failed")


def test_a_flow_that_backs_off_as_tcp_does_still_leaves_a_link_that_drops_large_frames():
    sim = mesh("A-D", "A-B-D", overhear="off")
    sim.limit_size("A-D", 1000)
    for time in (1, 5.5, 10, 14.5, 19):  # Each is a flow of its own, and never a steady one.
        sim.run_until(time)
        sim.send_packet("A", "D", 1400)
    sim.run_until(21)
    assert any(e.fields.get("reason") == "large_frames" for e in sim.reports("link_changed"))
    assert sim.path("A", "D") == "A-B-D"
