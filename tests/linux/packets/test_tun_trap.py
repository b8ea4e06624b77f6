"""The name of the TUN device."""

from manetd.linux.packets.tun_trap import trap_name


def test_a_long_interface_name_still_gives_a_trap_name() -> None:
    names = {trap_name(name) for name in ("wlx00c0ca123456", "wlx00c0ca123457")}
    assert len(names) == 2
    assert all(len(name) < 16 for name in names)
