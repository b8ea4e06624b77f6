"""Nodes that are clones of one card image: one config, one host name and a copied state folder.

Thirty start at once on a 5 x 6 grid with diagonals. And two meshes of four nodes in a line meet,
with one address at both far ends.
"""

import json
import shutil
import time
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from itertools import pairwise
from statistics import median

from manetd.daemon.control.control_client import ControlError
from manetd.lab.bench.bench_result import Result, figures
from manetd.lab.bench.grids import grid_with_diagonals
from manetd.lab.bench.trial_harness import Plan
from manetd.lab.media import MediumError
from manetd.lab.mesh.forked_daemon import open_nursery
from manetd.lab.mesh.medium_interface import INTERFACE, both_ways
from manetd.lab.mesh.routing_programs import STATE_FOLDER, Manetd
from manetd.lab.mesh.station import Station
from manetd.lab.netns import Mesh

CLONE = Manetd(overhear="off", flags=("--address=auto:10.9.0.0/24",), named=False)
HOST_NAME, LIMIT, _PATIENCE = "raspberrypi", 10, 60


def fleet(plan: Plan) -> Result:
    result = figures()
    trials: dict[str, Callable[[int], float]] = {
        "30 clones have different addresses, and each lists all by name": start_clones,
        "a clash is mended after two meshes meet": lambda run: meet(run, fixed=False),
        "the same, where one of the two has a fixed address": lambda run: meet(run, fixed=True),
    }
    for name, trial in trials.items():
        plan.progress(name)
        seconds = [trial(plan.seed + run) for run in range(plan.runs)]
        result.note(f"{name}, median", median(seconds), "s")
        result.note(f"{name}, slowest", max(seconds), "s", at_most=LIMIT)
    return result


def make_clones(stations: Iterable[Station], batch: int = 0) -> None:
    """Each `batch` has other link addresses, and so draws other addresses."""
    for station in stations:
        station.link_address = f"02:00:{batch % 256:02x}{station.link_address[8:]}"
        script = (
            f"address flush dev {INTERFACE}\nlink set {INTERFACE} address {station.link_address}"
        )
        station.namespace.configure("ip", "-batch", "-", script=script)
        station.run("hostname", HOST_NAME)


def start_clones(batch: int) -> float:
    """Seconds from starting them until the last has listed them all."""
    places, near = grid_with_diagonals(5, 6)
    open_nursery()
    with Mesh(places) as mesh, ThreadPoolExecutor(len(places)) as threads:
        mesh.set_links(both_ways(near))
        make_clones(mesh, batch)
        original, *copies = mesh
        mesh.start({original.name: CLONE})
        original.stop()
        for station in copies:
            copy = station.namespace.path(STATE_FOLDER)
            shutil.copytree(original.namespace.path(STATE_FOLDER), copy, dirs_exist_ok=True)
        began = time.monotonic()
        for station in mesh:
            station.start(CLONE)
        _wait_until(lambda: _are_distinct(mesh), mesh)

        def await_list(station: Station) -> None:
            _wait_until(lambda: _lists_all(station, len(places)), mesh)

        list(threads.map(await_list, mesh))
        return time.monotonic() - began


def meet(batch: int, *, fixed: bool) -> float:
    """Seconds from the meeting until all addresses differ. A fixed one must be the one to stay."""
    with Mesh("ABCDEFGH") as mesh:
        links = list(pairwise("ABCDEFGH"))
        mesh.set_links(both_ways(link for link in links if link != ("D", "E")))
        make_clones(mesh, batch)
        address = "10.9.0.77"
        for station in (mesh["A"], mesh["H"]):
            saved = STATE_FOLDER / f"{station.link_address.replace(':', '-')}.address"
            station.namespace.path(saved).write_text(json.dumps({"version": 1, "address": address}))
        # H has the higher link address, so it would be the one to move.
        stays = Manetd(overhear="off", flags=(f"--address={address}/24",))
        mesh.start({s.name: stays if fixed and s.name == "H" else CLONE for s in mesh})
        _wait_until(lambda: _lists_all(mesh["A"], 4) and _lists_all(mesh["H"], 4), mesh)
        met = time.monotonic()
        mesh.set_links(both_ways(links))
        _wait_until(lambda: _are_distinct(mesh), mesh)
        seconds = time.monotonic() - met
        if mesh["H" if fixed else "A"].ask("status")["address"] != address:
            raise MediumError("the node that should have kept its address has moved")
        return seconds


def _are_distinct(mesh: Mesh) -> bool:
    """By their logs, which costs them nothing."""
    addresses = set()
    for station in mesh:
        turns = [e for e in station.log if e.event in ("ready", "address_changed", "exited")]
        if not turns or turns[-1].event != "ready":
            return False
        addresses.add(turns[-1].fields["address"])
    return len(addresses) == len(list(mesh))


def _lists_all(station: Station, count: int) -> bool:
    with suppress(ControlError):
        nodes = [node for node in station.ask("nodes") if node["name"]]
        return len({node["name"] for node in nodes}) == len(nodes) == count
    return False


def _wait_until(condition: Callable[[], bool], mesh: Mesh) -> None:
    deadline = time.monotonic() + _PATIENCE
    while not condition():
        mesh.check()
        if time.monotonic() > deadline:
            raise MediumError(f"the nodes did not settle within {_PATIENCE} s")
        time.sleep(0.1)
