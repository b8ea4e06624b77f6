"""The paths that routes show to other nodes, with no node."""

from manetd.protocol.tables.known_paths import MAX_AROUND, PATH_MEMORY, KnownPaths
from manetd.protocol.tables.route_table import State
from tests.protocol.alone import Alone, advert
from tests.protocol.support import A, B, C, D, S


def knowing():
    """It reaches D by A and C."""
    ctx = Alone()
    ctx.meet(A), ctx.meet(B)
    route = ctx.routes.admit(advert(A, path=(C, D)))
    return ctx, KnownPaths(ctx, ctx.neighbors, ctx.routes), route


def test_the_shortest_path_of_any_route_is_taken():
    ctx, paths, _ = knowing()
    assert (paths.toward(C), paths.toward(D), paths.toward(S)) == ((A, C), (A, C, D), ())
    ctx.routes.admit(advert(B, destination=S, path=(D, S)))
    assert paths.toward(D) == (B, D)


def test_a_path_outlives_its_route_for_a_while_but_not_a_break():
    ctx, paths, route = knowing()
    ctx.routes.withdraw(route, State.EXPIRED, "idle")
    assert paths.toward(C) == (A, C)
    ctx.wait(PATH_MEMORY)
    ctx.neighbors.get(A).heard = ctx.now
    assert paths.toward(C) == ()

    ctx, paths, route = knowing()
    ctx.routes.withdraw(route, State.BROKEN, "error")
    assert paths.toward(C) == () and paths.has_heard_of(C) and not paths.has_heard_of(S)


def test_no_path_begins_with_a_link_that_is_in_doubt():
    ctx, paths, _ = knowing()
    link = ctx.neighbors.get(A).link
    link.poor = True
    assert paths.toward(C) == (A, C)
    link.cost.value *= 4
    assert paths.toward(C) == () and paths.around_here() == (B,)


def test_a_path_with_an_unknown_part_leads_no_further_than_it_is_known():
    ctx, paths, _ = knowing()
    ctx.routes.admit(advert(B, destination=S, hops=3, path=(S + 1,))).around = (S + 2,)
    assert [paths.toward(S + n) for n in range(3)] == [(), (B, S + 1), ()]


def test_a_flood_names_only_the_cheapest_few_neighbours():
    ctx, paths, _ = knowing()
    for number in range(20):
        ctx.meet(S + number).link.cost.value += 20 - number
    assert len(paths.around_here()) == MAX_AROUND and S not in paths.around_here()
