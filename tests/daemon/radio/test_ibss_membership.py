"""Joining the IBSS, with a driver that does less than it is asked."""

import errno
from unittest.mock import Mock

from manetd.daemon.radio import ibss_membership
from manetd.linux.wifi import ibss_join
from manetd.linux.wifi.ibss import Cell


async def test_a_refused_broadcast_rate_is_a_warning_and_the_join_stands(monkeypatch):
    refusal = OSError(errno.EOPNOTSUPP, "Operation not supported")
    monkeypatch.setattr(ibss_membership, "check_privileges", Mock())
    monkeypatch.setattr(ibss_join, "join", Mock(return_value=None))
    monkeypatch.setattr(ibss_join, "set_broadcast_rate", Mock(side_effect=refusal))
    report = Mock()
    async with ibss_membership.Membership("lo", Cell.parse("ridge", 1), None, report, 6):
        joined, refused = report.call_args_list
    assert joined.args + refused.args == ("cell_joined", "broadcast_rate_refused")
    assert refused.kwargs == {"rate": 6, "error": "Operation not supported"}
