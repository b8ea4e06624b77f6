"""The helper takes scripts as they come. Mininet-WiFi, the kernel and the daemon are stand-ins."""

import os
import signal
import sys
from itertools import combinations

import pytest

from tests.lab.mininet_wifi.stand_ins import Station, Wmediumd, eventually

pytestmark = pytest.mark.timeout(60)


class Script:
    def __init__(self, helper, folder, mode):
        self.net = sys.modules["mn_wifi.net"].Mininet_wifi(mode)
        self.folder, self.link_addresses = folder, {}
        self.wmediumd = Wmediumd(helper.WMEDIUMD_SOCKET) if mode else None

    def add(self, name, position=None, *, kind="stations", wlans=1, wlan=0, **link):
        station = Station(name, [f"{name}-wlan{number}" for number in range(wlans)])
        if position:
            station.position = position
        for interface in station.params["wlan"]:
            self.link_addresses[interface] = address = len(self.link_addresses).to_bytes(6)
            files = {"carrier": "1", "address": address.hex(":"), "phy80211/name": interface}
            for file, text in (files | {"hwsim/group": "0x1"}).items():
                (self.folder / interface / file).parent.mkdir(parents=True, exist_ok=True)
                (self.folder / interface / file).write_text(text + "\n")
        getattr(self.net, kind).append(station)
        if wlan is not None:
            self.net.addLink(station, wlan, **link)
        return station

    def mask(self, interface):
        return int((self.folder / interface / "hwsim/group").read_text() or "0", 16)

    def links(self):
        masks = {name: self.mask(name) & ~1 for name in self.link_addresses}
        pairs = combinations(sorted(masks), 2)
        return {f"{a} {b}".replace("-wlan0", "") for a, b in pairs if masks[a] & masks[b]}


@pytest.fixture
def script(helper, tmp_path, monkeypatch, request):
    daemon = tmp_path / "manetd"
    daemon.write_text('#!/bin/sh\necho \'{"event": "ready"}\' >&2\nexec sleep 60\n')
    daemon.chmod(0o755)
    monkeypatch.setenv("MANETD", str(daemon))
    monkeypatch.setattr(helper, "_sysfs", lambda station, interface: tmp_path / interface)
    monkeypatch.setattr(helper, "DEBUG_FOLDER", tmp_path)
    monkeypatch.setattr(helper, "WMEDIUMD_SOCKET", f"\0{os.getpid()}-{id(helper)}")
    monkeypatch.setattr(helper, "FOLLOW_INTERVAL", 0.01)
    return Script(helper, tmp_path, getattr(request, "param", None))


def on_wmediumd(*modes):
    return pytest.mark.parametrize("script", modes, indirect=True)


def running(manet):
    return sorted(daemon.interface for daemon in manet if daemon.pid)


def test_cars_and_a_second_radio_get_daemons(helper, script, capsys):
    script.add("a", (0, 0, 0), wlans=2, wlan=1)
    car = script.add("car", ("50", "0"), kind="cars")
    script.add("client", (0, 0, 0), wlan=None)
    with helper.Manet(script.net) as manet:
        assert running(manet) == ["a-wlan1", "car-wlan0"]
        assert manet["car"] is manet["car-wlan0"] is car.manetd is script.net.manetd["car"]
        assert "--interface=a-wlan1" in manet["a"].station.commands[0]
        assert (car.manetd.folder / "position").read_text() == "50.00 0.00\n"
        assert script.links() == {"a-wlan1 car"}
        assert script.mask("a-wlan0") == script.mask("client-wlan0") == 1
    assert running(manet) == []
    assert "client has no ad hoc link" in capsys.readouterr().err


def test_range_follows_a_model_and_covers_stations_of_other_protocols(helper, script):
    a, b = script.add("a", (0, 0, 0)), script.add("b", (0, 0, 0), proto="babel")
    with helper.Manet(script.net) as manet:
        assert running(manet) == ["a-wlan0"] and script.links() == {"a b"}
        b.position = (0, 0, 101)
        eventually(lambda: script.links() == set())
        a.position = (3, 4, 90)
        eventually(lambda: script.links() == {"a b"})
        eventually(lambda: (a.manetd.folder / "position").read_text() == "3.00 4.00\n")


def test_a_late_station_gets_a_daemon_and_a_deleted_one_loses_it(helper, script):
    first = script.add("a", (0, 0, 0))
    with helper.Manet(script.net) as manet:
        script.add("b", (50, 0, 0))
        manet["b"].wait_ready()
        assert script.links() == {"a b"}
        script.add("c", (100, 0, 0))
        first.shell = None
        eventually(lambda: running(manet) == ["b-wlan0", "c-wlan0"] and script.links() == {"b c"})
        with pytest.raises(KeyError):
            manet["nobody"]


def test_two_schemes_share_one_air(helper, script):
    a, b = script.add("a", (0, 0, 0)), script.add("b", (50, 0, 0))
    with helper.Manet(script.net, "aodv", stations=[a]):
        with helper.Manet(script.net, stations=[b], battery={"b": "emulated"}):
            assert "--scheme=aodv" in a.commands[0] and "--battery=emulated" in b.commands[0]
            with pytest.raises(helper.MediumError, match="no station is left"):
                helper.Manet(script.net).__enter__()
        b.position = (500, 0, 0)
        eventually(lambda: script.links() == set())


def test_too_many_groups_at_the_start_is_an_error_before_any_daemon(helper, script, monkeypatch):
    monkeypatch.setattr(helper, "MAX_GROUPS", 2)
    stations = [script.add(f"s{number}", (90 * number, 0, 0)) for number in range(4)]
    with pytest.raises(helper.MediumError, match="need 3 radio groups"), helper.Manet(script.net):
        pytest.fail("it started")
    assert not any(station.commands for station in stations)


def test_too_many_groups_later_is_said_at_once_and_stops_all(helper, script, monkeypatch, capsys):
    monkeypatch.setattr(helper, "MAX_GROUPS", 2)
    stations = [script.add(f"s{n}", (min(90 * n, 180), 0, 0)) for n in range(4)]
    manet = helper.Manet(script.net).__enter__()
    stations[3].position = (270, 0, 0)
    for daemon in manet:
        with pytest.raises(helper.MediumError, match="need 3 radio groups"):
            daemon.wait_for("never")
    assert running(manet) == []
    assert "stopping all daemons" in (said := capsys.readouterr().err) and "link=wmediumd" in said
    with pytest.raises(helper.MediumError, match="need 3 radio groups"):
        manet.__exit__()


def test_proto_runs_from_build_to_stop_with_each_links_arguments(helper, script):
    a = script.add("a", (0, 0, 0), wlans=2, proto="manetd", proto_args="--name 'a b' --scheme qlr")
    script.net.addLink(a, 1, proto="manetd")
    script.add("plain", (0, 0, 0))
    script.net.build()
    manet = script.net.manetd
    assert running(manet) == ["a-wlan0", "a-wlan1"]
    assert a.manetd is manet["a"] is manet["a-wlan0"]
    assert a.commands[0][-6:-2] == ["--name", "a b", "--scheme", "qlr"]
    script.add("late", (0, 0, 0), proto="manetd")
    assert [entry.event for entry in manet["late"].log] == ["ready"]
    script.net.stop()
    assert running(manet) == [] and script.net.stopped


def test_proto_on_a_network_that_is_already_built(helper, script):
    script.net.build()
    assert not hasattr(script.net, "manetd")
    assert script.add("a", proto="manetd").manetd.pid


def test_a_daemon_waits_for_its_ibss_and_its_address(helper, script, capsys):
    station = script.add("a", proto="manetd")
    station.addresses = ""
    script.net.build()
    assert "a-wlan0 gets its daemon as soon as it has an IPv4 address" in capsys.readouterr().err
    (script.folder / "a-wlan0/carrier").write_text("0")
    eventually(lambda: station.manetd.waiting_for == "an IBSS")
    station.addresses = "inet 10.0.0.1/8"
    with pytest.raises(helper.MediumError, match="a-wlan0 waits for an IBSS"):
        station.manetd.wait_ready(0.1)
    (script.folder / "a-wlan0/carrier").write_text("1")
    assert station.manetd.wait_ready().event == "ready"


def test_a_crash_is_said_at_once_and_raised_after_the_network_stops(helper, script, capsys):
    station = script.add("a", proto="manetd")
    script.net.build()
    station.manetd.send_signal(signal.SIGKILL)
    eventually(lambda: "the daemon in a was killed by signal 9" in capsys.readouterr().err)
    assert len(station.manetd.crashes()) == 1
    with pytest.raises(helper.MediumError, match="killed by signal 9"):
        script.net.stop()
    assert script.net.stopped


def test_a_missing_command_fails_at_the_link(helper, script, monkeypatch):
    monkeypatch.setenv("MANETD", "/nowhere/manetd")
    with pytest.raises(helper.MediumError, match=r"cannot find the command /nowhere.*README"):
        script.add("a", proto="manetd")


def test_the_command_is_found_beside_the_python_when_sudo_resets_the_path(helper, monkeypatch):
    monkeypatch.setenv("PATH", "/nowhere")
    monkeypatch.delenv("MANETD", raising=False)
    assert helper.find_command() == [os.path.join(os.path.dirname(sys.executable), "manetd")]


def test_the_scripts_python_path_does_not_reach_the_daemon(helper, script, monkeypatch):
    monkeypatch.setenv("PYTHONPATH", "/usr/lib/python3.8")
    script.add("a")
    with helper.Manet(script.net) as manet, open(f"/proc/{manet['a'].pid}/environ") as variables:
        assert "MANETD=" in (text := eventually(variables.read)) and "PYTHONPATH" not in text


def test_the_log_is_bounded_and_waits_see_each_new_entry(helper, monkeypatch):
    monkeypatch.setattr(helper, "MAX_LOG", 3)
    log = helper.Log()
    for number in range(5):
        log.append(helper.Entry(number, "event", {}))
    assert [entry.time for entry in log] == [2, 3, 4]
    assert log.wait(lambda entry: entry.time > 2, 0).time == 3
    assert log.wait(lambda entry: entry.time < 2, 0.01) is None


@on_wmediumd("interference")
def test_wmediumd_keeps_a_crowd_apart_and_learns_where_a_late_station_is(helper, script):
    for name in "abc":
        script.add(name, (0, 0, 0))
    with helper.Manet(script.net) as manet:
        places = script.wmediumd.places
        assert len(set(places.values())) == 3 and max(z for _, _, z in places.values()) < 0.1
        script.add("late", (10, 20, 30))
        manet.wait_ready()
        assert places[script.link_addresses["late-wlan0"]] == (10, 20, 30)
        assert script.mask("a-wlan0") == 1


@on_wmediumd("interference")
def test_a_station_that_is_off_stays_silent_while_a_model_moves_it(helper, script):
    station, address = script.add("a", (0, 0, 0)), script.link_addresses["a-wlan0"]
    with helper.Manet(script.net) as manet:
        manet["a"].power_off()
        station.position = (5, 0, 0)
        eventually(lambda: script.wmediumd.places[address] == (5, 0, 0))
        assert script.wmediumd.gains[address] <= -500 and running(manet) == []
        manet["a"].power_on()
        manet["a"].wait_ready()
        assert script.wmediumd.gains[address] == 5 and running(manet) == ["a-wlan0"]


@on_wmediumd("snr")
def test_wmediumds_default_mode_gets_range_too(helper, script):
    *_, c = (script.add(name, (90 * number, 0, 0)) for number, name in enumerate("abc"))
    far = frozenset(script.link_addresses[name] for name in ("a-wlan0", "c-wlan0"))
    with helper.Manet(script.net):
        assert script.wmediumd.ratios == {far: -100}
        c.position = (95, 0, 0)
        eventually(lambda: script.wmediumd.ratios == {far: 30})


@on_wmediumd("error_prob")
def test_a_script_that_sets_its_own_links_keeps_them(helper, script):
    script.add("a", (0, 0, 0)), script.add("b", (500, 0, 0))
    with helper.Manet(script.net) as manet:
        assert len(running(manet)) == 2
        assert script.wmediumd.ratios == script.wmediumd.places == {}


@on_wmediumd("interference")
def test_a_refusal_by_wmediumd_is_an_error(helper, script):
    script.add("a", (0, 0, 0))
    script.wmediumd.result = 1
    with pytest.raises(helper.MediumError, match="wmediumd refused"), helper.Manet(script.net):
        pytest.fail("it started")


@on_wmediumd("interference")
@pytest.mark.parametrize(
    ("arguments", "deaf"), [("", 0), ("--scheme qlr", 1), ("--scheme=auto", 0)]
)
def test_a_scheme_that_waits_to_overhear_is_told_that_it_cannot(helper, script, arguments, deaf):
    station = script.add("a", proto="manetd", proto_args=arguments)
    script.net.build()
    assert station.commands[0].count("--overhear=off") == deaf
