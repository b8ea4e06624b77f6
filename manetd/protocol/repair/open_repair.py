"""One repair of one route, and the means that its steps have."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import TypeAlias

from manetd.protocol.base.timers import Timer
from manetd.protocol.repair.node_view import NodeView
from manetd.protocol.repair.splice import Splicer
from manetd.protocol.tables.route_table import Route
from manetd.wire.address import BROADCAST, Address
from manetd.wire.messages import MAX_PATH, Candidate, Help, HelpMode, Path, Splice

Waits: TypeAlias = Iterator[float]


@dataclass(slots=True)
class Repair:
    node: NodeView
    splicer: Splicer
    route: Route
    trigger: str
    started: float
    old_path: Path
    old_hops: int
    patience: float
    """Seconds to wait for an answer from two hops away."""
    waits: Waits = field(default_factory=lambda: iter(()))
    step: str = ""
    asked: dict[int, str] = field(default_factory=dict)
    """The step that sent each message. A late answer to an earlier step is as good as any."""
    last_asked: float = float("-inf")
    offers: list[Candidate] = field(default_factory=list)
    held: int = 0
    dropped: int = 0
    timer: Timer = field(default_factory=Timer)

    @property
    def lost(self) -> Address:
        """The next hop that is to be replaced."""
        return self.old_path[0]

    @property
    def beyond(self) -> Path:
        """The nodes of the route after the lost one. The destination is always among them."""
        nodes = self.old_path[1:]
        return (
            nodes if self.route.destination in self.old_path else (*nodes, self.route.destination)
        )

    @property
    def hops_from_source(self) -> int | None:
        """None at a source, which makes its usual route discovery instead of a limited one."""
        node = self.node
        relayed = [f for f in node.flows.toward(self.route.destination) if node.flows.is_relayed(f)]
        if not relayed:
            return None
        back = node.routes.get(relayed[0].source)
        return back.hops if back else 1

    def splice(self, path: Path, step: str | None = None) -> None:
        """Try one known path, which begins at this node."""
        node, route = self.node, self.route
        splice = Splice(self._new_id(step), route.destination, route.label, False, self.lost, path)
        node.send(path[1], self.splicer.join(splice))

    def call(
        self,
        targets: Path,
        *,
        mode: HelpMode = HelpMode.ASSIST,
        repeats: int = 0,
        height: float = 0.0,
        through: Address = BROADCAST,
    ) -> None:
        """Ask the neighbours for a path to any of `targets`."""
        node, route = self.node, self.route
        call = Help(
            id=self._new_id(None),
            destination=route.destination,
            bound=route.label,
            fresh=False,
            avoid=self.lost,
            path=(node.address,),
            targets=targets[:MAX_PATH],
            mode=mode,
            repeats=repeats,
            height=height,
        )
        node.send(through, self.splicer.join(call))

    def await_far_answer(self) -> Waits:
        """In a mesh that has just started, a helper needs a new sequence number from afar."""
        node = self.node
        answer_by = self.last_asked + self.patience * self.old_hops / 2
        if node.routes.just_started and answer_by > node.now:
            yield answer_by - node.now

    def _new_id(self, step: str | None) -> int:
        id_, self.last_asked = self.node.ctx.next_id(), self.node.now
        self.asked[id_] = step or self.step
        return id_


StepFunction: TypeAlias = Callable[[Repair], Waits]
