"""This node's own queries, for `manetd nodes` and `manetd trace`.

Each answer names further nodes: the answerer's neighbours, or its next hop. A survey is complete
when all that are named have answered. Otherwise it asks again, a few times. A node that never
answers, as one of an earlier release will not, is shown with what its neighbours know of it.
"""

from dataclasses import dataclass, field

from manetd.protocol.aodv.route_discovery import Discoveries
from manetd.protocol.base.actions import Tell
from manetd.protocol.base.context import Context
from manetd.protocol.base.events import Ask
from manetd.protocol.base.log_events import Drop
from manetd.protocol.base.timers import Timer
from manetd.protocol.policy.node_queries import NodeAnswered, NodeQueries
from manetd.protocol.tables.network_table import Networks
from manetd.protocol.tables.route_table import RouteInstalled, RouteTable
from manetd.wire.address import Address, format_address
from manetd.wire.node_names import plain_name
from manetd.wire.service_messages import MAX_ANSWERED, NodeInfo, NodeQuery, Reach

ROUNDS, QUIET = 4, 0.7
"""A round ends when no new answer has come for so many seconds."""
LONGEST = 10.0
MAX_SURVEYS = 32


@dataclass(slots=True)
class Survey:
    destination: Address | None
    ends: float
    ids: list[int] = field(default_factory=list)
    answers: dict[Address, NodeInfo] = field(default_factory=dict)
    awaited: set[Address] = field(default_factory=set)
    """Named in an answer, and yet to give one."""
    routeless: bool = False
    timer: Timer = field(default_factory=Timer)


@dataclass(eq=False)
class MeshSurvey:
    _ctx: Context
    _networks: Networks
    _routes: RouteTable
    _discoveries: Discoveries
    _queries: NodeQueries

    def __post_init__(self) -> None:
        self._surveys: dict[Address | None, Survey] = {}

    def on_ask(self, ask: Ask) -> None:
        ctx, destination = self._ctx, ask.destination
        if destination in self._surveys:
            return
        survey = self._surveys[destination] = Survey(destination, ctx.now + LONGEST)
        foreign = destination is not None and destination not in ctx.prefix
        if foreign or len(self._surveys) > MAX_SURVEYS:
            ctx.drop(Drop.FOREIGN_ADDRESS if foreign else Drop.TABLE_FULL)
            self._finish(survey)
        else:
            survey.timer = ctx.timers.at(max(ctx.now, ctx.ready_at), lambda: self._ask(survey))

    def on_installed(self, installed: RouteInstalled) -> None:
        survey = self._surveys.get(installed.route.destination) if self._surveys else None
        if survey and survey.routeless:
            self._ask(survey)

    def on_answer(self, answered: NodeAnswered) -> None:
        info = answered.info
        for survey in list(self._surveys.values()):
            if info.id in survey.ids and info.address not in survey.answers:
                self._take(survey, info)

    def _ask(self, survey: Survey) -> None:
        ctx, destination = self._ctx, survey.destination
        if len(survey.ids) >= ROUNDS or ctx.now >= survey.ends:
            self._finish(survey)
            return
        if destination:  # The route may have changed since.
            survey.answers, survey.awaited = {}, set()
            survey.routeless = not (
                self._routes.valid(destination) or self._networks.is_own(destination)
            )
        survey.ids.append(ctx.next_id())
        answered = tuple(survey.answers)[:MAX_ANSWERED]
        query = NodeQuery(survey.ids[-1], ctx.address, destination, 0, answered)
        if destination and survey.routeless:
            self._discoveries.find(destination)
        elif ctx.settings.extensions:
            self._queries.send(query)
        self._take(survey, self._queries.describe(query))

    def _take(self, survey: Survey, info: NodeInfo) -> None:
        ctx, answers = self._ctx, survey.answers
        if len(answers) + len(survey.awaited) >= ctx.settings.max_routes:
            ctx.drop(Drop.TABLE_FULL)
            return
        answers[info.address] = info
        survey.awaited.update(link.address for link in info.links)
        survey.awaited -= answers.keys()
        arrived = any(each.is_destination for each in answers.values())
        if not survey.awaited and (arrived or survey.destination is None):
            self._finish(survey)
        else:
            survey.timer.cancel()
            due = min(ctx.now + QUIET + 10 * ctx.lag, survey.ends)
            survey.timer = ctx.timers.at(due, lambda: self._ask(survey))

    def _finish(self, survey: Survey) -> None:
        survey.timer.cancel()
        del self._surveys[survey.destination]
        describe = self._nodes if survey.destination is None else self._hops
        self._ctx.act(Tell(survey.destination, describe(survey)))

    def _nodes(self, survey: Survey) -> list[dict[str, object]]:
        """`hops` is the shortest way by the neighbours that the answers list."""
        answers, here = survey.answers, self._ctx.address
        hops, batteries, queue = {here: 0}, {}, [here]
        for address in queue:  # It grows meanwhile.
            for link in answers[address].links if address in answers else ():
                if link.address not in hops:
                    hops[link.address], batteries[link.address] = hops[address] + 1, link.battery
                    queue.append(link.address)
        hops = {address: info.hops + 1 for address, info in answers.items()} | hops
        return [
            _row(address, hops[address], answers.get(address), batteries.get(address))
            for address in sorted(hops, key=lambda address: (hops[address], address))
            if address in self._ctx.prefix
        ]

    def _hops(self, survey: Survey) -> dict[str, object]:
        """Beyond a node that does not answer, this node's own route may still name the hops."""
        info, way = survey.answers.get(self._ctx.address), dict[Address, Reach | None]()
        while info and info.links and info.links[0].address not in way:
            way[info.links[0].address] = info.links[0]
            info = survey.answers.get(info.links[0].address)
        route = self._routes.valid(survey.destination or 0)
        if info is None and route and route.path[: len(way)] == tuple(way):
            way |= dict.fromkeys(route.path[len(way) :])
        rows = [
            _row(address, number, survey.answers.get(address), link and link.battery)
            | {"cost_ms": link and round(link.cost / 1000, 2), "loss": link and link.loss}
            for number, (address, link) in enumerate(way.items(), 1)
        ]
        reached = survey.destination in way or bool(info and info.is_destination)
        return {
            "destination": format_address(survey.destination or 0),
            "reached": reached,
            "hops": rows,
        }


def _row(
    address: Address, hops: int, info: NodeInfo | None, battery: int | None
) -> dict[str, object]:
    return {
        "name": (plain_name(info.name) or None) if info else None,
        "address": format_address(address),
        "hops": hops,
        "battery": info.battery if info else battery,
        "answered": info is not None,
    }
