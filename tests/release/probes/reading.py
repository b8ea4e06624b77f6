"""Writing and opening the files that outlive an upgrade. Each answer holds every value read."""

import asyncio
import pickle
from dataclasses import fields, is_dataclass
from pathlib import Path


def _plain(value):
    if is_dataclass(value):
        return {field.name: _plain(getattr(value, field.name)) for field in fields(value)}
    if hasattr(value, "_asdict"):
        return _plain(value._asdict())
    if isinstance(value, dict):
        return {str(key): _plain(each) for key, each in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(each) for each in value]
    if isinstance(value, bytes):
        return value.hex()
    return str(value) if isinstance(value, Path) else value


def _given(settings, keys):
    """A scheme's other settings are not the file's, and a later release may tune them."""
    return {key: _plain(getattr(settings, key)) for key in ("scheme", *keys)}


def keys_of_files():
    """The keys of each table of each kind of file, and the kinds of timed event."""
    from typing import get_args, get_type_hints

    from manetd.daemon.config import Config
    from manetd.lab import scenario
    from manetd.lab.sweep.experiment import Variant, _File
    from manetd.protocol.settings import Settings
    from manetd.sensors.drain import Drain

    def keys(cls):
        named = (field for field in fields(cls) if field.metadata.get("key", "") is not None)
        return [field.metadata.get("key") or field.name for field in named]

    return {
        "config": {"": keys(Config), "protocol": [k for k in keys(Settings) if k != "scheme"]},
        "scenario": {
            "": keys(scenario.Scenario),
            "radio": keys(scenario.RadioSpec),
            "links": keys(scenario.Link),
            "mobility": keys(scenario.Mobility),
            "nodes.*": keys(scenario.NodeSpec),
            "nodes.*.battery": keys(Drain),
            "flows": keys(scenario.Flow),
            "events": keys(scenario.TimedEvent),
            "events.do": get_args(get_type_hints(scenario.TimedEvent)["do"]),
            "expect": keys(scenario.Expectation),
        },
        "experiment": {"": keys(_File), "variants.*": keys(Variant)},
    }


def open_configs(paths):
    from manetd.daemon.setup import load_setup

    def opened(path):
        setup = load_setup(Path(path), {})
        broker = setup.broker
        return {
            "config": _plain(setup.config),
            "settings": _given(setup.settings, setup.config.protocol),
            "networks": list(map(str, setup.config.networks())),
            "keys": _plain(setup.keys),
            "broker": [broker.host, broker.port, broker.credentials],
            "trusted": broker.tls and broker.tls.get_ca_certs(),
        }

    return {path: opened(path) for path in paths}


def _described(scenario):
    moments = [scenario.duration * step / 8 for step in range(9)]
    return {
        "keys": _plain(scenario),
        "nodes": {
            name: _plain(setup) | {"settings": _given(setup.settings, setup.protocol)}
            for name, setup in scenario.setups.items()
        },
        "streams": _plain(scenario.streams),
        "script": _plain(scenario.script),
        "places": {
            name: [list(track.position(moment)) for moment in moments]
            for name, track in scenario.tracks.items()
        },
    }


def open_scenarios(paths):
    from manetd.lab.scenario import load_scenario

    return {path: _described(load_scenario(path)) for path in paths}


def open_experiments(paths):
    from manetd.lab.sweep.experiment import load_experiment

    return {path: _plain(load_experiment(path)) for path in paths}


def list_jobs(paths):
    from manetd.lab.sweep.experiment import load_experiment

    return {path: _plain(load_experiment(path).jobs("sim")) for path in paths}


def open_keys(path):
    from manetd.daemon.keys import read_keys

    return _plain(read_keys(Path(path)))


def _saved_state(folder, address):
    from manetd.daemon.state import SavedState
    from manetd.wire.address import parse_address

    def complain(event, **details):
        raise AssertionError(f"{event}: {details}")

    return SavedState(Path(folder), parse_address(address), complain)


def save_state(folder, sequences):
    async def save():
        for address, sequence in sequences.items():
            _saved_state(folder, address).save(sequence)
        await asyncio.gather(*asyncio.all_tasks() - {asyncio.current_task()})

    asyncio.run(save())


def open_state(folder, addresses):
    return {address: _saved_state(folder, address).load() for address in addresses}


def save_pickle(path):
    """A record and its report, as somebody's script would keep the results of a long run."""
    from manetd.lab.report import make_report
    from manetd.lab.scenario import load_scenario
    from manetd.lab.sim import Simulation

    record = Simulation(load_scenario("link-cut")).run()
    Path(path).write_bytes(pickle.dumps([record, make_report(record)]))


def open_pickle(path):
    from manetd.lab.report import make_report

    record, report = pickle.loads(Path(path).read_bytes())
    return {"kept": report.to_json(), "made again": make_report(record).to_json()}


def save_capture(path):
    """The control messages of a simulated handover. Returns their kinds."""
    from scapy.layers.inet import IP, UDP
    from scapy.layers.l2 import Ether
    from scapy.utils import wrpcap

    from manetd.lab.scenario import load_scenario
    from manetd.lab.sim import Simulation

    simulation, samples = Simulation(load_scenario("handover")), {}
    simulation.tamper = lambda message: samples.update({message.kind: message.payload})
    simulation.run()
    samples.pop("echo", None)  # It is no routing message.
    link = Ether(src="02:00:0a:4d:00:01", dst="02:00:0a:4d:00:02")
    headers = link / IP(src="10.77.0.1", dst="10.77.0.2") / UDP(sport=654, dport=654)
    wrpcap(path, [headers / payload for payload in samples.values()])
    return list(samples)


def open_capture(path):
    """With scapy, as docs/wire.md says: each message's layer and fields, and each layer built."""
    from scapy.utils import rdpcap

    from manetd.monitoring.layers import LAYERS, Error, Reply, Request

    def described(message):
        values = {
            field.name: repr(message.getfieldval(field.name)) for field in message.fields_desc
        }
        return {"layer": type(message).__name__, "fields": values}

    layers = LAYERS | {layer.__name__: layer for layer in (Request, Reply, Error)}
    return {
        "read": [described(frame["UDP"].payload) for frame in rdpcap(path)],
        "built": {name: bytes(layer()).hex() for name, layer in layers.items()},
    }
