"""The installer on a node with further radios and cables, and on a card that is to be copied."""

import pytest

from manetd.daemon.config.config_file import load_config

pytestmark = [pytest.mark.kernel, pytest.mark.light]

ONBOARD, ADAPTER, SPARE = "b8:27:eb:00:00:01", "00:c0:ca:00:00:02", "00:c0:ca:00:00:03"
WIRED = "b8:27:eb:00:00:04"
UNCHANGED = "Nothing changed.\n"


def matches(pi):
    """By the name that each link file gives, the lines with which it picks out a radio."""
    found = {}
    for file in pi.file("/etc/systemd/network").glob("*.link"):
        match, _, name = file.read_text().partition("[Match]\n")[2].partition("\nName=")
        found[name.strip()] = match.partition("\n#")[0].split()
    return found


def network_manager_lists(pi):
    text = pi.file("/etc/NetworkManager/conf.d/99-manetd.conf").read_text()
    lines = text.replace("match-device=", "").replace("interface-name:=", "").splitlines()
    return {lines[n + 2]: lines[n + 1] for n, line in enumerate(lines) if line.startswith("[")}


def test_a_further_radio_is_named_taken_and_given_back(pi, tmp_path):
    pi.plug_in(wlan0=ONBOARD, wlan1=ADAPTER)
    (extra := tmp_path / "extra.toml").write_text("ht = false\ninterfaces.mesh1.ht = true\n")
    options = ("--radio", "wlan1:11", "--extra-config", extra)
    assert "routes on mesh0, mesh1." in pi.install(*options)
    assert pi.radios() == {"mesh0": ONBOARD, "mesh1": ADAPTER}
    assert matches(pi)["mesh1"] == [f"PermanentMACAddress={ADAPTER}"]
    assert network_manager_lists(pi) == {"managed=0": "mesh0,mesh1"}
    assert pi.told_network_manager()["mesh1"] == "no"
    assert set(pi.services()) == {"manetd@mesh0", "manetd-radio@mesh1"}
    as_the_unit = load_config(pi.file("/etc/manetd/manetd.toml"), {"interface": ("mesh0",)})
    radio = as_the_unit.for_interface("mesh1")
    assert (radio.cell, radio.channel, radio.ht, as_the_unit.ht) == ("manet", 11, True, False)

    pi.sh("ip link set mesh1 up")
    assert pi.install(*options) == UNCHANGED
    pi.install("--radio", f"{ADAPTER}:6")
    assert "mesh1" not in pi.sh("ip link show up"), "it would stay on its old channel"

    pi.install()
    assert pi.radios() == {"mesh0": ONBOARD, "wlan1": ADAPTER}
    assert (list(matches(pi)), pi.services()) == (["mesh0"], ["manetd@mesh0"])
    assert pi.told_network_manager()["wlan1"] == "yes" and "interfaces" not in pi.config()


def test_two_radios_change_places_and_the_uninstaller_returns_both(pi):
    pi.plug_in(wlan0=ONBOARD, wlan1=ADAPTER)
    assert "which the mesh has already" in pi.install("--radio", f"{ONBOARD}:11", status=2)
    assert not pi.file("/etc/manetd").exists()
    pi.install("--radio", "wlan1:11")
    pi.install("--interface", "wlan1", "--radio", "wlan0:11")
    assert pi.radios() == {"mesh0": ADAPTER, "mesh1": ONBOARD}
    pi.uninstall()
    assert pi.radios() == {"wlan0": ONBOARD, "wlan1": ADAPTER} and not matches(pi)
    assert not list(pi.file("/etc/systemd/system").iterdir())


def test_a_radio_may_be_unplugged_if_its_address_is_known(pi):
    pi.plug_in(wlan0=ONBOARD, wlan1=ADAPTER)
    assert "there is no interface wlan2" in pi.install("--radio", "wlan2:6", status=1)
    options = ("--radio", "wlan1:11", "--radio", f"{SPARE}:6")
    assert "as mesh2 when it is plugged in" in pi.install(*options)
    pi.sh("ip link delete mesh1")
    assert pi.install(*options).endswith(UNCHANGED)
    assert matches(pi)["mesh2"] == [f"PermanentMACAddress={SPARE}"]


def test_a_cable_keeps_its_address_and_its_login_unless_it_is_to_be_bare(pi):
    pi.plug_in(wlan0=ONBOARD, eth0=WIRED)
    pi.sh("ip address add 192.168.1.21/24 dev eth0 && ip link set eth0 up")
    login = {"SSH_CONNECTION": "192.168.1.9 50000 192.168.1.21 22"}
    pi.install("--cable", "eth0", **login)
    assert pi.config()["interfaces"] == {"eth0": {"kind": "cable"}}
    assert network_manager_lists(pi) == {"managed=0": "mesh0", "keep-configuration=no": "eth0"}
    assert "logged in through eth0" in pi.install("--bare-cable", "eth0", status=1, **login)
    pi.run("/opt/manetd/uninstall.sh", **login)
    assert "192.168.1.21" in pi.sh("ip address show eth0 up")
    assert "eth0" not in pi.told_network_manager()

    pi.install("--bare-cable", "eth0")
    assert network_manager_lists(pi) == {"managed=0": "mesh0,eth0"}
    assert pi.told_network_manager()["eth0"] == "no"
    pi.install("--cable", "eth0")
    assert pi.told_network_manager()["eth0"] == "yes"


def test_a_card_that_chooses_its_address_holds_nothing_of_one_pi(pi):
    pi.plug_in(wlan0=ONBOARD, wlan1=ADAPTER)
    pi.tell_udev(ONBOARD, "brcmfmac", "platform-mmc")
    pi.tell_udev(ADAPTER, "rt2800usb", "usb-1")
    options = ("--address", "auto:10.0.0.0/16", "--radio", "wlan1:11")
    options += ("--multicast", "239.255.0.0/16", "--gateway-check", "192.168.1.1")
    pi.install(*options)
    assert matches(pi) == {"mesh0": ["Driver=brcmfmac"], "mesh1": ["Driver=rt2800usb"]}
    pi.run("grep", "-rE", f"{ONBOARD}|{ADAPTER}|^name ", "/etc", "/opt", status=1)
    config = load_config(pi.file("/etc/manetd/manetd.toml"), {})
    assert (config.multicast, config.gateway_check) == (("239.255.0.0/16",), ("192.168.1.1",))

    pi.sh("ip link delete mesh0")
    pi.plug_in(mesh0=SPARE)  # as udev names the radio of another Pi
    pi.tell_udev(SPARE, "brcmfmac", "platform-other")
    assert pi.install(*options) == UNCHANGED


def test_two_adapters_with_one_driver_are_known_by_their_ports(pi):
    pi.plug_in(wlx00c0ca000002=ADAPTER, wlan1=SPARE)
    pi.tell_udev(ADAPTER, "rt2800usb", "usb-1")
    pi.tell_udev(SPARE, "rt2800usb", "usb-2")
    options = ("--known-by", "driver", "--interface", ADAPTER, "--radio", "wlan1:11")
    pi.install(*options)
    assert matches(pi) == {f"mesh{n}": ["Driver=rt2800usb", f"Path=usb-{n + 1}"] for n in (0, 1)}
    pi.sh("ip link delete mesh1")
    assert pi.install(*options).endswith(UNCHANGED)
