"""One run of a scenario on a testbed: check every host, take them over, play, and put them back."""

import secrets
import time
from collections.abc import Sequence
from contextlib import ExitStack, closing, suppress
from dataclasses import asdict
from itertools import permutations

from manetd.daemon.config.key_file import KEY_BYTES
from manetd.lab.media import HostOptions, MediumError, RunOptions
from manetd.lab.record import HostsUse, HostUse, Record
from manetd.lab.scenario import Scenario
from manetd.lab.stage.event_director import Director
from manetd.lab.stage.scenario_stage import manetd_for
from manetd.lab.testbed import casting, node_results
from manetd.lab.testbed.agent_protocol import NodeFacts
from manetd.lab.testbed.agent_session import AgentSession
from manetd.lab.testbed.inventory import Host
from manetd.lab.testbed.node_results import NodeResults
from manetd.lab.testbed.remote_mesh import RemoteMesh, RemoteNode, on_each, refuse_for
from manetd.lab.topology import Channel, LinkChange

UNCHANGED = "the run cannot begin, and no node was changed"
FAILED = "the run failed"

_LEAD_IN = 0.1
"""Seconds allowed for opening the senders, before time 0, on top of their round trips."""


class RemoteStage:
    def __init__(
        self, scenario: Scenario, options: RunOptions, wanted: HostOptions, hosts: Sequence[Host]
    ) -> None:
        self._scenario = scenario
        self._options = options
        self._wanted = wanted
        self._imposed = wanted.links == "imposed"
        self._hosts = hosts
        self._cast = casting.cast(scenario.names, hosts)
        self._sessions: list[AgentSession] = []
        self._changed = False

    def run(self) -> Record:
        try:
            self._examine()
            self._call_the_roll()
            self._take_over()
            record = self._play()
        finally:
            problems = self._put_back()
        record.problems += problems
        return record

    def _say(self, message: str) -> None:
        self._options.progress(None, message)

    def _examine(self) -> None:
        def examine(session: AgentSession) -> NodeFacts:
            session.wait_for_agent()
            return NodeFacts(**session.call("examine", config=session.host.config))

        self._say(f"logging in to {len(self._hosts)} hosts")
        for host in self._hosts:
            self._sessions.append(AgentSession(host, self._wanted.password))
        facts = on_each(self._sessions, examine, UNCHANGED)
        by_host = {session.host: session for session in self._sessions}
        nodes = {
            name: RemoteNode(name, by_host[host], facts[by_host[host]])
            for name, host in self._cast.items()
        }
        self._mesh = RemoteMesh(nodes, imposed=self._imposed)
        problems = casting.misfits({node.session.host: node.facts for node in self._mesh})
        if not self._imposed:
            stuck = casting.cannot_be_switched_off(
                self._scenario, {name: node.facts for name, node in nodes.items()}
            )
            problems += (
                f"{self._cast[name]}: it could not join its IBSS again after the scenario switches "
                f"{name} off; that takes `cell` in its config, and its service running"
                for name in stuck
            )
        refuse_for(UNCHANGED, problems)

    def _call_the_roll(self) -> None:
        on_each(self._mesh, lambda node: node.session.call("listen"), UNCHANGED)
        on_each(self._mesh, lambda node: node.session.call("call"), UNCHANGED)
        heard = on_each(self._mesh, lambda node: node.session.call("heard"), UNCHANGED)
        self._hears = {
            node.name: [other.name for other in self._mesh if other.facts.link_address in addresses]
            for node, addresses in heard.items()
        }
        if self._imposed:
            refuse_for(UNCHANGED, casting.missing_links(self._scenario, self._cast, self._hears))

    def _take_over(self) -> None:
        def take_over(session: AgentSession) -> None:
            if session in parts:
                session.call("take_over", name=parts[session], **common)
            else:
                session.call("stand_by")

        parts = {node.session: node.name for node in self._mesh}
        # A key of its own keeps the run apart from any node that is not in the inventory.
        self._authenticated = any(node.facts.has_key for node in self._mesh)
        common = {
            "names": {node.address: node.name for node in self._mesh},
            "key": secrets.token_hex(KEY_BYTES) if self._authenticated else None,
            "imposed": self._imposed,
            "capture": self._options.pcap is not None,
        }
        self._say("taking over " + ", ".join(f"{host} as {n}" for n, host in self._cast.items()))
        self._changed = True
        on_each(self._sessions, take_over, FAILED)

    def _play(self) -> Record:
        def start(name: str) -> None:
            self._mesh[name].start(programs[name])
            self._mesh[name].session.call("wait_ready")

        def progress(now: float, message: str) -> None:
            for node in self._mesh:
                node.session.check()
            self._options.progress(now, message)

        scenario = self._scenario
        programs = {name: manetd_for(scenario, name, self._options.flags) for name in self._cast}
        director = Director(scenario, self._mesh, programs)
        running = director.set_the_stage()
        ports = self._open_receivers()
        self._say("starting their daemons")
        on_each(running, start, FAILED)
        zero = self._open_senders(ports)
        time.sleep(max(0.0, zero - time.monotonic()))
        with ExitStack() as stack:
            try:
                director.play(zero, progress)
            except MediumError as error:
                self._save_what_is_left(stack, zero)
                raise MediumError(f"{FAILED}:\n  {error}") from None
            self._say("fetching the results")
            fetched = on_each(self._mesh, NodeResults, FAILED)
            results = {n.name: stack.enter_context(closing(each)) for n, each in fetched.items()}
            return self._record(director, results, zero)

    def _open_receivers(self) -> list[int]:
        return [
            self._mesh[stream.destination].session.call(
                "receive", place=place, stream=asdict(stream)
            )
            for place, stream in enumerate(self._scenario.streams)
        ]

    def _open_senders(self, ports: list[int]) -> float:
        """Gives the scenario's time 0. Each sender then keeps its own time."""
        streams = self._scenario.streams
        round_trip = 2 * max(node.session.clock.error for node in self._mesh)
        zero = time.monotonic() + _LEAD_IN + len(streams) * (round_trip + 0.02)
        for place, (stream, port) in enumerate(zip(streams, ports, strict=True)):
            session = self._mesh[stream.source].session
            target = {"to": self._mesh[stream.destination].address, "port": port}
            there = session.clock.to_node(zero)
            session.call("send", place=place, stream=asdict(stream), zero=there, **target)
        return zero

    def _save_what_is_left(self, stack: ExitStack, zero: float) -> None:
        """The logs and captures of the nodes that still answer may show what went wrong."""
        results = {}
        for node in self._mesh:
            with suppress(MediumError):
                results[node.name] = stack.enter_context(closing(NodeResults(node)))
        self._save(results, zero)

    def _save(self, results: dict[str, NodeResults], zero: float) -> Record:
        record = Record(self._scenario, "testbed")
        if self._wanted.logs:
            node_results.write_logs(results, zero, self._wanted.logs)
        record.control = node_results.merge_captures(results, zero, self._options.pcap)
        return record

    def _record(self, director: Director, results: dict[str, NodeResults], zero: float) -> Record:
        record = self._save(results, zero)
        node_results.fill(record, results, zero)
        record.power = [each._replace(time=each.time - zero) for each in director.power]
        record.energy = director.batteries.spent
        if self._imposed:
            record.links = [each._replace(time=each.time - zero) for each in director.links]
        else:  # Nobody knows them, so a path is whatever the kernels' next hops say.
            first = min([0.0, *(change.time for change in record.routes)])
            pairs = permutations(self._scenario.names, 2)
            record.links = [LinkChange(first, *pair, Channel()) for pair in pairs]
        hosts = {name: self._describe(each) for name, each in results.items()}
        error = max(host.clock_error for host in hosts.values())
        record.testbed = HostsUse(
            links=self._wanted.links,
            authenticated=self._authenticated,
            clock_error=error,
            resolution=node_results.latest_note(results, zero) + 2 * error,
            hosts=hosts,
        )
        return record

    def _describe(self, results: NodeResults) -> HostUse:
        node = results.node
        return HostUse(
            host=node.session.host.name,
            address=node.address,
            link_address=node.facts.link_address,
            version=node.facts.version,
            hears=self._hears[node.name],
            clock_offset=results.clock.wall_offset,
            clock_error=results.clock.error,
        )

    def _put_back(self) -> list[str]:
        for session in self._sessions:
            session.hang_up()
        if self._changed:
            self._say("putting the hosts back")
        problems = [problem for session in self._sessions for problem in session.close()]
        if not self._changed:
            return []
        for problem in problems:  # The run may be ending in an error, and so with no report.
            self._say(problem)
        return problems
