"""Scenario files: what they come to, and what their mistakes are told."""

import pytest

from manetd.files import FileError
from manetd.lab.media import RunOptions
from manetd.lab.scenario import load_scenario, make_scenario
from manetd.sensors.emulated_battery import Drain

HEAD = 'format = 1\nduration = 5\nlinks = ["A-B-C"]\n'
AIR = HEAD + 'radio.model = "80211g"\n'
FLOW = '[[flows]]\nfrom = "A"\nto = "C"\n'
EVENT = "[[events]]\nat = 1\n"
PLACED = "format = 1\nduration = 5\n"


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("duration = 5", "format: is missing; begin the file with format = 1"),
        ("format = 2\nnovelty = 1", "format: must be 1"),
        (PLACED, "links: is missing"),
        (PLACED + 'links = ["A;B"]', "links[1]: 'A;B' cannot name a node"),
        (PLACED + 'links = ["A-A"]', "joins a node to itself"),
        (PLACED + 'links = ["A-B", "b-C"]', "'B' and 'b' differ only in letter case"),
        (PLACED + "nodes.A.position = [0, 0]", "radio.range: is missing"),
        (PLACED + "radio.range = 9\nnodes.A.position = [0, 0]\nnodes.B.start = 1", "B.position"),
        (PLACED + "mobility = {model = 'random-walk', nodes = 3}", "mobility.area: the random"),
        (HEAD + "radio.range = 9", "links: cannot go with positions"),
        (HEAD + "radio.retries = 2", "radio.retries: is no part of the plain model"),
        (HEAD + "radio.fading = 3", "radio.fading: is no part of the plain model"),
        (AIR + "radio.loss = 0.1", "radio.loss: is no part of the 80211g model"),
        (AIR + "radio.fading = 0.2", "radio.fading: must be Nakagami's m"),
        (AIR + "radio.broadcast_rate = 3", "radio.broadcast_rate: must be a rate of 802.11b or g"),
        (AIR + "radio.path_loss_exponent = 2", "radio.path_loss_exponent: needs a `range`"),
        (AIR + EVENT + "do = 'loss'\nlink = 'A-B'\nloss = 1", "events[1].do: loss is no part of"),
        (AIR.replace('"A-B-C"', "{between = 'A-B', loss = 0.1}"), "links[1].loss: is no part of"),
        (AIR.replace('"A-B-C"', "{between = 'A-B', signal = 80}"), "links[1].signal: must be from"),
        (PLACED + "links = [{between = 'A-B', signal = -80}]", "links[1].signal: is no part of"),
        (HEAD + "scheme = 'adov'", "scheme: there is no scheme 'adov'; did you mean 'aodv'?"),
        (HEAD + "protocol.hello_intervall = 2", "protocol.hello_intervall: unknown key; did"),
        (HEAD + "nodes.B.protocol.hello_interval = 0", "nodes.B.protocol.hello_interval: must"),
        (HEAD + "nodes.b.start = 1", "nodes.b: there is no node 'b'; did you mean 'B'?"),
        (HEAD + "nodes.B.battery = 101", "nodes.B.battery: must be from 0 to 100"),
        (HEAD + "battery.capacity = 0", "battery: capacity must be above 0"),
        (HEAD + "[[flows]]\nfrom = 'A'", "flows[1].to: is missing"),
        (HEAD + "[[flows]]\npairs = 7", "flows[1].pairs: must be at most 6"),
        (HEAD + FLOW + "start = 4.5", "flows[1].start: must be"),
        (HEAD.replace("5", "500") + FLOW + "rate = 99999", "flows: send more than 5,000,000"),
        (HEAD + EVENT + "do = 'cut'\nlink = 'A-C'", "events[1].link: there is no link A-C"),
        (HEAD + EVENT + "do = 'cut'\nnode = 'A'", "events[1].node: means nothing to cut"),
        (HEAD + EVENT + "do = 'battery'\nnode = 'A'", "events[1].level: is missing"),
        (HEAD + EVENT + "do = 'poweroff'", "did you mean 'power-off'?"),
        (HEAD + EVENT + "do = 'move'\nnode = 'A'\nto = [1, 1]", "move needs positions"),
        (HEAD + "[[events]]\nat = 6\ndo = 'stop'\nnode = 'A'", "events[1].at: is after the end"),
        (HEAD + FLOW + "[[expect]]\nfrom = 'A'", "expect[1]: expects nothing"),
        (HEAD + FLOW + "[[expect]]\nfrom = 'B'\nmax_lost = 0", "expect[1]: matches no flow"),
        (HEAD + FLOW + "[[expect]]\nfinal_path = 'A-X-C'", "final_path: there is no node 'X'"),
        (HEAD + FLOW + "[[expect]]\nmax_retransmits = 0", "needs a TCP flow"),
        (HEAD + FLOW + "[[expect]]\nrepaired_locally = true", "needs a fault"),
    ],
)
def test_a_mistake_is_told_with_its_file_and_key(tmp_path, text, message):
    path = tmp_path / "bad.toml"
    path.write_text(text)
    with pytest.raises(FileError) as caught:
        load_scenario(path)
    assert str(caught.value).startswith(f"{path}: ")
    assert message in str(caught.value)


def test_a_node_keeps_what_it_sets_and_inherits_the_rest():
    scenario = make_scenario(
        duration=5,
        links=["A-B-C"],
        protocol={"hello_interval": 2, "jitter": 0},
        nodes={"B": {"scheme": "aodv", "protocol": {"jitter": 0.5}, "battery": {"capacity": 9}}},
        events=[{"at": 1, "do": "battery", "node": "C", "level": 5}],
    )
    a, b, c = RunOptions(scheme="qlr", overhear="off").applied_to(scenario).setups.values()
    assert (a.scheme, a.settings.jitter, a.battery) == ("qlr", 0, None)
    assert (b.scheme, b.settings.jitter, b.battery) == ("aodv", 0.5, Drain(capacity=9))
    assert (b.settings.hello_interval, b.overhear, c.battery) == (2, "off", 100)


def test_flows_become_named_streams():
    flow = {"from": "A", "to": "B", "rate": 10, "start": 0.1}
    scenario = make_scenario(duration=3, links=["A-B"], flows=[flow | {"two_way": True}, flow])
    assert [(s.name, s.count) for s in scenario.streams] == [
        ("A>B", 24),
        ("B>A", 24),
        ("A>B#2", 24),
    ]


def test_random_pairs_are_never_drawn_twice():
    scenario = make_scenario(duration=3, links=["A-B-C"], flows=[{"pairs": 6}])
    assert sorted(s.name for s in scenario.streams) == ["A>B", "A>C", "B>A", "B>C", "C>A", "C>B"]


def test_moves_and_flows_follow_the_seed_and_not_the_scheme():
    def draws(**options):
        scenario = RunOptions(**options).applied_to(load_scenario("mobile"))
        return scenario.streams, scenario.tracks["n3"].position(30)

    assert draws(scheme="aodv") == draws(scheme="auto")
    assert all(one != other for one, other in zip(draws(), draws(seed=2), strict=True))


def test_lsnec_is_told_the_range_and_the_end_of_the_flows_unless_they_are_set():
    nodes = {
        "A": {"position": [0, 0], "start": 2},
        "B": {"position": [1, 0], "protocol": {"flow_end": 3}},
        "C": {"position": [2, 0], "scheme": "aodv"},
    }
    keys = {"duration": 9, "radio": {"range": 50}, "flows": [{"pairs": 1, "stop": 8}]}
    a, b, c = make_scenario(scheme="lsnec", nodes=nodes, **keys).setups.values()
    assert a.protocol == {"flow_end": 6, "radio_range": 50}
    assert (a.settings.flow_end, b.settings.flow_end, b.settings.radio_range) == (6, 3, 50)
    assert c.protocol == {}
