"""A helper that is asked twice in one repair, because its first answer is slow."""

import pytest

from manetd.wire.cost import CLEAN_HOP
from manetd.wire.label import HOP, Label
from manetd.wire.messages import Splice, Spliced
from tests.protocol.support import ME, A, B, Bench, C, D, S

BOUND = Label(10, 5 * HOP)


def lay(bench, id_, target, cost, *, bound=BOUND, fresh=False, avoid=S):
    """A asks for a detour through this node to `target`, which answers."""
    path = (A, ME, target)
    bench.hear(A, Splice(id_, D, bound, fresh, avoid, path))
    asked = bench.sent("splice")[-1].bound
    bench.hear(target, Spliced(id_, D, asked, Label(10 + id_, HOP), 1, path, (D,), cost))


@pytest.mark.parametrize(
    ("cost", "pause", "needs", "next_hop"),
    [
        (3, 0, {}, B),
        (1, 0, {}, C),
        (3, 2.5, {}, C),
        (3, 0, {"avoid": B}, C),
        (3, 0, {"fresh": True}, C),
        (3, 0, {"bound": Label(11, HOP)}, C),
    ],
    ids=["dearer", "cheaper", "later", "to be avoided", "not fresh", "no room"],
)
def test_a_dearer_detour_does_not_displace_one_just_laid_that_serves(cost, pause, needs, next_hop):
    bench = Bench("auto")
    bench.meet(A, B, C)
    lay(bench, 1, B, 2 * CLEAN_HOP)
    bench.wait(pause)
    lay(bench, 2, C, cost * CLEAN_HOP, **needs)
    answer = bench.sent("spliced")[-1]
    assert (bench.kernel[D], answer.id, answer.onward) == (next_hop, 2, (next_hop, D))
