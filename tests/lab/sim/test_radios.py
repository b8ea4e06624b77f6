"""The radio models alone: the cores are replaced by ones that only take notes."""

import pytest

from manetd.protocol.base.actions import Send
from manetd.wire.address import BROADCAST
from tests.lab.sim.bare_radios import air, broadcast, stream

pytestmark = pytest.mark.usefixtures("silent_cores")

WIFI = {"model": "wifi"}


def test_plain_loss_is_final_and_unicast_loss_spares_broadcasts():
    simulation = air([{"between": "A-B", "loss": 0.2, "unicast_loss": 0.5}])
    broadcast(simulation, "A", 1000)
    assert len(simulation["B"].core.heard) == pytest.approx(800, abs=40)
    assert sum(map(len, stream(simulation, 1000, 0.01))) == pytest.approx(400, abs=50)
    assert simulation["A"].core.failures == []


def test_jitter_reorders_and_duplication_repeats():
    packets = stream(air(["A-B"], {"delay": 0.1, "jitter": 0.05, "duplication": 0.3}), 500, 0.001)
    times = [arrivals[0].time for arrivals in packets]
    assert times != sorted(times)
    assert all(0.1 <= time - number / 1000 <= 0.15 for number, time in enumerate(times))
    assert sum(map(len, packets)) == pytest.approx(650, abs=35)


def test_a_slow_link_queues_a_little_and_drops_the_rest():
    simulation = air([{"between": "A-B", "rate_kbps": 800}])
    delivered = sum(map(len, stream(simulation, 1000, 0.001, size=1000 - 42)))
    assert delivered == pytest.approx(100 + 10, abs=1)
    assert simulation.record().drops == {"queue": 1000 - delivered}


def test_a_wifi_frame_takes_its_airtime():
    delays = [
        arrivals[0].time - number / 10
        for number, arrivals in enumerate(stream(air(["A-B"], WIFI), 300, 0.1, size=936))
    ]
    least = 50e-6 + 192e-6 + 1000 * 8 / 2e6 + 314e-6
    assert (min(delays), max(delays)) == pytest.approx((least, least + 31 * 20e-6))


def test_wifi_retries_hide_loss_without_duplicates():
    simulation = air([{"between": "A-B", "loss": 0.2}], WIFI)
    assert [len(arrivals) for arrivals in stream(simulation, 300, 0.1)] == [1] * 300


@pytest.mark.parametrize("feedback", [True, False])
def test_wifi_gives_a_failed_frame_back_after_its_retries(feedback):
    simulation = air(["A", "B"], WIFI | {"feedback": feedback, "retries": 3})
    simulation.send_packet("A", "B")
    simulation.run_until(1)
    failures = [(f.neighbor, f.packet.size) for f in simulation["A"].core.failures]
    assert failures == [(simulation["B"].address, 64 + 28)] * feedback
    assert simulation["A"].battery.sent_packets == 4


def test_without_a_way_back_a_wifi_frame_arrives_and_yet_fails():
    simulation = air([{"between": "A-B", "one_way": True}], WIFI)
    assert len(stream(simulation, 1, 0)[0]) == 1
    assert len(simulation["A"].core.failures) == 1


def test_hidden_stations_collide_and_those_in_earshot_take_turns():
    hidden, open_air = air(["A-B-C"], WIFI), air(["A-B-C-A"], WIFI)
    for simulation in (hidden, open_air):
        broadcast(simulation, "AC", 500, size=500)
    assert hidden["B"].core.heard == []
    # One time in 32 both pick the same slot.
    assert len(open_air["B"].core.heard) == pytest.approx(1000 * 31 / 32, abs=22)


def test_the_wifi_queue_is_bounded_and_control_goes_first():
    simulation = air(["A-B"], WIFI | {"queue": 10})
    packets = [simulation.send_packet("A", "B", 1400) for _ in range(30)]
    simulation.send(simulation["A"], Send(BROADCAST, b"", 1, "test"))
    simulation.run_until(0.01)
    assert (len(simulation["B"].core.heard), sum(map(len, packets))) == (1, 1)
    simulation.run_until(1)
    assert (sum(map(len, packets)), simulation.record().drops) == (11, {"queue": 19})


def test_signal_falls_twelve_decibels_for_twice_the_distance():
    nodes = {name: {"position": [x, 0]} for name, x in zip("ABCD", (0, 50, 100, 101), strict=True)}
    simulation = air([], WIFI | {"range": 100}, nodes=nodes)
    broadcast(simulation, "A")
    signals = [[round(d.signal) for d in simulation[name].core.heard] for name in "BCD"]
    assert signals == [[-70], [-82], []]
