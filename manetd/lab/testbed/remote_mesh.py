"""A testbed's nodes as a `DirectedMesh`: each change is a request to the agents concerned."""

import threading
import time
from collections.abc import Callable, Iterable, Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor
from dataclasses import asdict
from ipaddress import IPv4Interface
from typing import Any, TypeVar

from manetd.daemon.control.control_client import ControlError
from manetd.lab.media import MediumError
from manetd.lab.mesh.medium_interface import Links
from manetd.lab.mesh.routing_programs import Manetd, Program
from manetd.lab.testbed.agent_protocol import NodeFacts
from manetd.lab.testbed.agent_session import AgentSession

T = TypeVar("T")
R = TypeVar("R")


def on_each(items: Iterable[T], action: Callable[[T], R], heading: str) -> dict[T, R]:
    """Side by side. One `MediumError` then names every item that failed, under the heading."""
    items = list(items)
    threads = ThreadPoolExecutor(max(len(items), 1))
    outcomes = {item: threads.submit(action, item) for item in items}
    threads.shutdown(wait=False)  # Ctrl-C must not wait for a node that does not answer.
    errors = [outcome.exception() for outcome in outcomes.values()]
    refuse_for(heading, [str(error) for error in errors if isinstance(error, MediumError)])
    return {item: outcome.result() for item, outcome in outcomes.items()}


def refuse_for(heading: str, problems: list[str]) -> None:
    if problems:
        raise MediumError("\n  ".join([f"{heading}:", *problems]))


class RemoteNode:
    def __init__(self, name: str, session: AgentSession, facts: NodeFacts) -> None:
        self.name = name
        self.session = session
        self.facts = facts
        self.address = str(IPv4Interface(facts.address).ip)
        self.started = 0.0
        self._positioned = False

    def set_battery(self, percent: float) -> None:
        self.session.call("set_battery", percent=percent)

    def set_position(self, x: float, y: float) -> None:
        """All nodes may move at every step, so this does not wait for the answer."""
        self._positioned = True
        self.session.request("set_position", x=x, y=y)

    def lose_state(self) -> None:
        self.session.call("lose_state")

    def start(self, program: Program) -> None:
        assert isinstance(program, Manetd)
        self.started = time.monotonic()
        self.session.call("start", program=asdict(program), positioned=self._positioned)

    def stop(self) -> None:
        self.session.call("stop")

    def ask(self, command: str) -> Any:
        if (answer := self.session.call("ask", command=command)) is None:
            raise ControlError(f"no daemon runs in {self.name}")
        return answer


class RemoteMesh:
    """Unless the links are `imposed`, it only notes them, and the radios decide."""

    def __init__(self, nodes: Mapping[str, RemoteNode], *, imposed: bool) -> None:
        self.links: Links = {}
        self._nodes = nodes
        self._imposed = imposed
        self._dark: set[str] = set()
        self._heard: dict[str, dict[str, tuple[float, float]]] = {}
        self._changing = threading.RLock()

    def __getitem__(self, name: str) -> RemoteNode:
        return self._nodes[name]

    def __iter__(self) -> Iterator[RemoteNode]:
        return iter(self._nodes.values())

    def set_links(self, links: Links) -> None:
        with self._changing:
            self.links = links
            if self._imposed:
                self._impose()

    def power_off(self, name: str) -> float:
        session = self[name].session
        silent = session.clock.to_local(session.call("power_off"))
        with self._changing:
            self._dark.add(name)
            self.set_links(self.links)
        return silent

    def power_on(self, name: str) -> None:
        with self._changing:
            self._dark.discard(name)
            self.set_links(self.links)
        self[name].session.call("power_on")

    def _impose(self) -> None:
        heard: dict[str, dict[str, tuple[float, float]]] = {name: {} for name in self._nodes}
        for (sender, hearer), channel in self.links.items():
            if sender not in self._dark:
                heard[hearer][self[sender].facts.link_address] = channel.loss, channel.unicast_loss
        answers = [
            (node.session, node.session.request("hear", transmitters=heard[node.name]))
            for node in self
            if heard[node.name] != self._heard.get(node.name)
        ]
        for session, answer in answers:
            session.result(answer)
        self._heard = heard
