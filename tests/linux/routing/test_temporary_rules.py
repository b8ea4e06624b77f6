"""The rules that serve resending cost packets nothing while their sets are empty."""

import pytest

from tests.linux.bench import B, on_bench, sh, until
from tests.linux.routing_host import routing

pytestmark = pytest.mark.kernel


def lookups():
    listing = sh("nft list ruleset")
    return listing.count("@awaited"), listing.count("@expedited")


@on_bench
async def test_they_come_once_and_go_when_their_time_is_over() -> None:
    async with routing() as host:
        ruleset = host.ruleset
        ruleset.expedite([], 20)
        assert lookups() == (0, 0)
        for tag, seconds in ((b"the long", 20), (b"and next", 0.01)):
            ruleset.let_in_once([tag], seconds)
            ruleset.expedite([B], 0.01)
        assert lookups() == (1, 2) and ruleset.is_intact()
        await until(lambda: ruleset.prune() or lookups() == (1, 0))
        assert ruleset.is_intact()


@on_bench
async def test_the_audit_removes_them_and_they_return_after_a_flush() -> None:
    async with routing() as host:
        host.ruleset.expedite([B], 20)
        sh("nft flush ruleset")
        await host.mend()
        host.ruleset.expedite([B], 0.01)
        assert lookups() == (0, 2) and host.ruleset.is_intact()
        while lookups() != (0, 0):
            await host.mend()
