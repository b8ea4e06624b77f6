"""No packet is lost to a sudden break, and none is doubled by sending it again."""

from collections import Counter
from itertools import pairwise

import pytest

from manetd.lab.sim.sim_copies import Ring
from manetd.protocol.base.actions import Expedite, Forward
from manetd.protocol.base.events import Unrouted
from manetd.protocol.repair.resending import HOLD
from manetd.wire.codec import encode
from manetd.wire.messages import Cause, Redirect
from tests.protocol.resend_watch import ResendWatch
from tests.protocol.support import VETH, finish, flow, mesh, on_air, outcomes

DIAMOND = ("A-B-C-D-E", "B-K-D", "K-C")
FAULT = 4.003
OFF, CUT = {"do": "power-off", "node": "C"}, {"do": "cut", "link": "B-C"}


def both_ways(rate=100, **keys):
    return [flow("A", "E", rate, stop=6, **keys), flow("E", "A", rate, 0.705, stop=6, **keys)]


def broken(*faults, links=DIAMOND, flows=None, late="K", radio=VETH, duration=8, **keys):
    events = [{"at": FAULT, **fault} for fault in faults or [OFF]]
    keys |= {"late": late, "radio": radio, "events": events, "duration": duration}
    sim = mesh(*links, flows=flows or both_ways(), overhear="off", **keys)
    return sim, ResendWatch(sim)


def damage(sim):
    totals = finish(sim).totals
    return totals.lost, totals.duplicates


def logged(sim, figure):
    return sum(e.fields[figure] for e in sim.reports("repair") + sim.reports("resend"))


@pytest.mark.parametrize("fault", [OFF, CUT])
@pytest.mark.parametrize(("rate", "size"), [(100, 64), (1000, 1400)])
def test_every_packet_arrives_once_and_in_order_both_ways(fault, rate, size):
    sim, watch = broken(fault, flows=both_ways(rate, size=size))
    totals = finish(sim).totals
    assert (totals.lost, totals.duplicates, totals.reordered) == (0, 0, 0)
    lost_on_the_way = sim.drops["no_link"] + sim.drops["node_down"]
    assert len(watch.resent) == lost_on_the_way == logged(sim, "resent") > 0.2 * rate
    assert logged(sim, "unrecovered") == 0


def test_the_repair_event_counts_what_went_again():
    sim, watch = broken(flows=[flow("A", "E")])
    sim.run()
    [event] = outcomes(sim, node="B")
    assert (event["resent"], event["unrecovered"]) == (len(watch.resent), 0)
    assert watch.numbers("B") == sorted(set(watch.numbers())) != []
    assert {each.next_hop for each in watch.resent} == {"K"}


def test_turned_off_it_keeps_nothing_and_asks_nothing():
    sim, watch = broken(protocol={"resend": False})
    assert damage(sim)[0] > 20
    assert not watch.resent and not on_air(sim, "inquiry")
    assert sim["B"].kernel.copies is None


def test_several_flows_of_several_sources():
    flows = [*both_ways(), flow("B", "E", 30, stop=6), flow("A", "D", 7, stop=6)]
    sim, watch = broken(flows=[*flows, flow("D", "B", 50, stop=6)])
    assert damage(sim) == (0, 0)
    assert len({(each.packet.source, each.packet.destination) for each in watch.resent}) == 5


def test_two_relays_die_together():
    links = ("A-B-C-F-D-E", "B-K-L-D")
    sim, watch = broken(OFF, {"do": "power-off", "node": "F"}, links=links, late="K L")
    assert damage(sim) == (0, 0)
    assert sim.path("A", "E") == "A-B-K-L-D-E" and watch.resent


def test_after_a_new_discovery_the_source_sends_again():
    sim, watch = broken(links=("A-B-C-D-E", "A-K-L-M-N-P-E"), late="K L M N P", duration=12)
    sim.run_until(6)
    assert sim.path("A", "E") == "A-K-L-M-N-P-E"
    assert damage(sim) == (0, 0)
    assert watch.numbers("A") and sim.reports("resend", "A")


@pytest.mark.parametrize("moment", ["inquiry", "receipt", "data"])
def test_the_helper_dies_in_the_middle_of_it(moment):
    sim, watch = broken(links=(*DIAMOND, "B-L-D"), late="K L")
    killed = []

    def kill_the_helper(host, _event, actions):
        for action in actions:
            step = "data" if isinstance(action, Forward) else getattr(action, "kind", None)
            at_b = host.name == "B" and step != "receipt"
            if step == moment and sim.now > FAULT and not killed and (at_b or host.name == "E"):
                victim = sim.name(sim["B"].core.routes.get(sim["E"].address).next_hop)
                killed.append(victim)
                sim.clock.at(sim.now, lambda name=victim: sim.apply("power-off", node=name))

    sim.after_event.append(kill_the_helper)
    assert damage(sim) == (0, 0)
    assert len(outcomes(sim, node="B")) >= 2
    times = Counter((each.node, each.packet.serial) for each in watch.resent)
    assert max(times.values()) <= 2, "at most once for each repair"


def test_a_second_break_further_on():
    links = (*DIAMOND[1:], "A-B-C-D-F-E", "D-L-E")
    second = {"at": FAULT + 0.17, "do": "power-off", "node": "F"}
    sim, _ = broken(OFF, second, links=links, late="K L")
    assert damage(sim) == (0, 0)
    assert sim.path("A", "E") == "A-B-K-D-L-E"


@pytest.mark.parametrize("rate", [1, 10, 100])
@pytest.mark.parametrize("radio", [VETH, {"model": "wifi", "bitrate_kbps": 11000}])
def test_a_flow_that_ends_as_the_relay_dies(rate, radio):
    """Its last packet is the only one to be lost, and no later one shows the break."""
    sim, watch = broken(
        {**OFF, "at": 4.4995}, flows=[flow("A", "E", rate, stop=4.501)], radio=radio
    )
    assert damage(sim) == (0, 0)
    assert sim.drops["node_down"] + sim.drops["retries"] > 0
    assert watch.resent or sim["B"].core.counters["salvaged"]


@pytest.mark.parametrize("fault", [OFF, CUT])
@pytest.mark.parametrize("rate", [2, 20, 100])
def test_identical_packets_are_counted(fault, rate):
    sim, watch = broken(fault, flows=both_ways(rate))
    sim.anonymous = {"A", "E"}
    for record in sim.run().streams:
        assert len(record.arrivals) == len(record.sent)
    assert watch.resent


@pytest.mark.parametrize("filtered", [True, False])
def test_a_packet_that_was_only_late_is_let_in_once(filtered, monkeypatch):
    """B no longer hears C, which goes on forwarding from a long queue."""
    if not filtered:
        monkeypatch.setattr(Ring, "admits", lambda *_: True)
    links = ("A-B-C", {"between": "C-D", "rate_kbps": 84}, "D-E", "B-K-D")
    cut = {"do": "cut", "link": "C-B", "one_way": True}
    flows, protocol = [flow("A", "E", stop=6)], {"link_quality": False}
    sim, _ = broken(cut, links=links, flows=flows, protocol=protocol)
    lost, doubled = damage(sim)
    assert lost == 0
    assert (doubled == 0, sim.drops["duplicate"] > 0) == (filtered, filtered)


@pytest.mark.parametrize("delay", [None, 0.1, 0.5])
def test_a_lost_or_late_receipt_holds_nothing_up_for_long(delay):
    sim, watch = broken(flows=[flow("A", "E", stop=6)])
    held = {}

    def note_waits(host, event, actions):
        if isinstance(event, Unrouted) and sim.now > FAULT:
            held[id(event.packet)] = (sim.now, event.packet)
        waits.extend(
            sim.now - held[id(each.packet)][0]
            for each in actions
            if isinstance(each, Forward) and id(each.packet) in held
        )

    waits = []
    sim.after_event.append(note_waits)
    late = () if delay is None else (delay,)
    sim.tamper = lambda m: late if m.kind == "receipt" and m.sender == "K" else None
    lost, doubled = damage(sim)
    assert 0.09 < max(waits) <= HOLD + 1e-6 < 0.2
    assert doubled == 0
    if delay is None:
        assert not watch.resent and lost == sim.drops["node_down"]
        assert logged(sim, "unrecovered") >= lost
    else:
        assert lost == 0


@pytest.mark.parametrize("setup", [{"scheme": "aodv"}, {"protocol": {"resend": False}}])
def test_a_destination_that_cannot_answer_costs_no_wait(setup):
    runs = []
    for protocol in ({}, {"resend": False}):
        nodes = {"E": setup, "B": {"protocol": protocol}}
        sim, watch = broken(
            {**OFF, "at": 20}, flows=[flow("A", "E", stop=21)], nodes=nodes, duration=23
        )
        runs.append(finish(sim).totals)
        assert not watch.resent
    asking, silent = runs
    assert asking.lost <= silent.lost and asking.duplicates == 0
    assert asking.outage < silent.outage + 0.02


def test_the_rate_of_sending_again_is_bounded():
    sim, watch = broken(flows=[flow("A", "E", stop=6)], protocol={"resend_rate": 50})
    assert damage(sim) == (0, 0)
    assert min(b.time - a.time for a, b in pairwise(watch.resent)) >= 1 / 50 - 1e-6


@pytest.mark.parametrize("bound", [{"copy_age": 0.1}, {"copy_bytes": 524_288}])
def test_what_was_not_kept_is_counted_as_unrecovered(bound):
    sim, watch = broken(
        flows=[flow("A", "E", 2000, size=1400, stop=4.5)], protocol=bound, duration=6
    )
    lost, doubled = damage(sim)
    assert doubled == 0 and watch.resent
    assert logged(sim, "unrecovered") == pytest.approx(lost, rel=0.3) and lost > 50


def test_newer_packets_are_let_go_before_their_queue_overflows():
    sim, _ = broken(
        flows=[flow("A", "E", 1000, stop=5)], protocol={"queue_packets": 16}, duration=6
    )
    assert damage(sim) == (0, 0)


def test_a_handover_needs_no_pause():
    sim, watch = broken({"do": "battery", "node": "C", "level": 5})
    totals = finish(sim).totals
    assert outcomes(sim, "handover") and (totals.lost, totals.duplicates) == (0, 0)
    assert not watch.resent and totals.outage < 0.005


@pytest.mark.parametrize("expedite", [True, False])
def test_newer_packets_pass_the_frames_that_the_radio_retries_for_the_dead_relay(expedite):
    flows = [flow("A", "E", 50, stop=7)]
    sim, watch = broken(flows=flows, radio={"model": "80211g"}, duration=9, seed=3)
    sim.run_until(FAULT - 0.01)
    assert sim.path("A", "E") == "A-B-C-D-E", "a chance collision has moved the route already"
    asked = []

    def note(host, _event, actions):
        asked.extend(action for action in actions if isinstance(action, Expedite))
        if not expedite:
            host.expedited.clear()

    sim.after_event.append(note)
    totals = finish(sim).totals
    assert (totals.lost, totals.duplicates) == (0, 0)
    assert asked and all(sim["C"].address not in each.next_hops for each in asked)
    [turn] = [e.time for e in sim.reports("route_changed", "B") if e.time > FAULT]
    first = min(a.time for a in sim.log.streams[0].arrivals if a.time > turn)
    assert (first - turn < 0.25) == expedite
    assert watch.resent[0].time > turn + 0.3, "the pilots waited for the end of the jam"


def test_a_move_by_choice_does_not_end_the_recovery_from_a_break():
    sim, watch = broken(links=(*DIAMOND, "B-L-D"), late="K L", flows=[flow("A", "E", stop=6)])
    sim.tamper = lambda m: () if m.as_data and sim.now < 5 else None  # No pilot gets through.
    sim.run_until(4.6)
    route = sim["B"].core.routes.get(sim["E"].address)
    other = ({"K", "L"} - {sim.name(route.next_hop)}).pop()
    path = tuple(sim[name].address for name in ("B", other, "D"))
    redirect = Redirect(route.destination, route.next_hop, Cause.REVERSE, path)
    sim.inject(other, "B", encode(redirect))
    sim.tamper = lambda m: () if m.kind == "inquiry" and sim.now < 5 else None
    assert damage(sim) == (0, 0)
    assert {each.next_hop for each in watch.resent} == {other}


def test_a_relay_dies_while_it_hands_over():
    sim, watch = broken(
        {"do": "battery", "node": "C", "level": 5}, flows=[flow("A", "E", stop=9)], duration=10
    )

    def delay_and_kill(message):
        if message.kind == "spliced" and message.addressee == "B":
            sim.clock.at(sim.now, lambda: sim.apply("power-off", node="C"))
            return (0.22,)
        return None

    sim.run_until(FAULT)
    sim.tamper = delay_and_kill
    assert damage(sim) == (0, 0)
    assert outcomes(sim, "handover") and watch.resent


def test_what_the_destination_cannot_vouch_for_is_counted_as_unrecovered():
    sim, watch = broken(
        flows=[flow("A", "E", stop=6)], nodes={"E": {"protocol": {"copy_age": 0.1}}}
    )
    lost, doubled = damage(sim)
    assert doubled == 0 and watch.resent
    assert 0 < lost <= logged(sim, "unrecovered") <= lost + 12
