"""The installer gives the mesh's radio a name of its own, and follows changes to the machine."""

import pytest

pytestmark = [pytest.mark.kernel, pytest.mark.light]

ONBOARD, ADAPTER, SPARE = "b8:27:eb:00:00:01", "00:c0:ca:00:00:02", "dc:a6:32:00:00:03"
LINK_FILE = "/etc/systemd/network/10-manetd.link"


def assert_routes_on(pi, name, address, pinned=True):
    assert pi.radios()[name] == address
    assert (pi.config()["interface"], pi.services()) == (name, [f"manetd@{name}"])
    assert f"name:={name}\n" in pi.file("/etc/NetworkManager/conf.d/99-manetd.conf").read_text()
    assert pi.told_network_manager()[name] == "no"
    assert pi.file(LINK_FILE).exists() == pinned
    if pinned:
        lines = pi.file(LINK_FILE).read_text().splitlines()
        assert {f"PermanentMACAddress={address}", f"Name={name}"} <= set(lines)


def test_the_same_options_mean_the_same_radio_after_the_names_have_moved(pi):
    pi.plug_in(wlan0=ONBOARD, wlan1=ADAPTER)
    assert f"wlan0, {ONBOARD}, is now mesh0" in pi.install()
    pi.sh("ip link set wlan1 name wlan0")  # as the next boot may leave it
    for options in ([], ["--interface", "mesh0"], ["--interface", ONBOARD.upper()]):
        assert pi.install(*options) == "Nothing changed.\n"
    assert_routes_on(pi, "mesh0", ONBOARD)

    pi.uninstall()
    assert pi.radios() == {"wlan0": ADAPTER, "wlan1": ONBOARD}
    assert pi.told_network_manager()["wlan1"] == "yes"
    assert not pi.file(LINK_FILE).exists()


def test_the_mesh_moves_to_another_radio_and_leaves_the_first_as_it_was(pi):
    pi.plug_in(wlan0=ONBOARD, wlan1=ADAPTER)
    pi.install()
    pi.sh("ip address add 10.0.0.7/24 dev mesh0")  # as the daemon does
    pi.install("--interface", ADAPTER)
    assert_routes_on(pi, "mesh0", ADAPTER)
    assert (pi.radios()["wlan0"], pi.told_network_manager()["wlan0"]) == (ONBOARD, "yes")
    assert "10.0.0.7" not in pi.sh("ip address show wlan0")


def test_a_node_keeps_the_name_that_it_was_installed_with_until_told(pi):
    pi.plug_in(wlan0=ONBOARD)
    pi.install("--stable-name", "")  # which leaves what earlier releases did
    again = pi.install()
    assert "give --stable-name mesh0" in again and "Nothing changed." in again
    assert_routes_on(pi, "wlan0", ONBOARD, pinned=False)

    pi.install("--stable-name", "ridge0")
    assert pi.install() == "Nothing changed.\n"
    assert_routes_on(pi, "ridge0", ONBOARD)

    pi.install("--stable-name", "")
    assert_routes_on(pi, "wlan0", ONBOARD, pinned=False)


def test_a_card_in_another_pi_names_its_radios_and_is_mended_by_the_installer(pi):
    pi.plug_in(wlan0=ONBOARD)
    pi.install()
    pi.sh("ip link delete mesh0")
    pi.plug_in(wlan0=SPARE)
    refusal = pi.install("--interface", ONBOARD, status=1)
    assert f"there is no interface {ONBOARD}" in refusal and f"wlan0 {SPARE}" in refusal
    assert f"{ONBOARD}, is gone, so wlan0 takes its place" in pi.install()
    assert_routes_on(pi, "mesh0", SPARE)


def test_an_address_that_network_manager_made_up_is_not_the_one_pinned(pi):
    pi.plug_in(wlan0="6a:00:00:00:00:09")
    # A veth has no permanent address, but ip prints this alias as it would print one.
    pi.sh(f"ip link set wlan0 alias 'permaddr {ONBOARD}'")
    pi.install()
    assert f"PermanentMACAddress={ONBOARD}\n" in pi.file(LINK_FILE).read_text()


def test_an_address_that_may_be_random_is_pinned_only_on_request(pi):
    made_up = "6a:00:00:00:00:09"
    pi.plug_in(wlan0=made_up)
    assert f"give --interface {made_up}" in pi.install()
    assert_routes_on(pi, "wlan0", made_up, pinned=False)
    pi.install("--interface", made_up)
    assert_routes_on(pi, "mesh0", made_up)


def test_a_name_that_cannot_swap_is_left_alone(pi):
    pi.plug_in(wlx00c0ca000002=ADAPTER)
    pi.install("--interface", "wlx00c0ca000002")
    assert_routes_on(pi, "wlx00c0ca000002", ADAPTER, pinned=False)


def test_a_name_that_is_taken_changes_nothing(pi):
    pi.plug_in(wlan0=ONBOARD, mesh0=ADAPTER)
    assert "another interface is called mesh0" in pi.install(status=1)
    assert pi.radios() == {"wlan0": ONBOARD, "mesh0": ADAPTER}
    assert not pi.file("/etc/manetd").exists()


def test_a_login_through_the_mesh_allows_an_upgrade_but_no_new_name(pi):
    pi.plug_in(wlan0=ONBOARD)
    pi.install("--stable-name", "")
    pi.sh("ip address add 10.0.0.7/24 dev wlan0 && ip link set wlan0 up")
    login = {"SSH_CONNECTION": "10.0.0.1 50000 10.0.0.7 22"}
    pi.install("--name", "ridge", **login)
    assert "logged in through wlan0" in pi.install("--stable-name", "mesh0", status=1, **login)
    assert_routes_on(pi, "wlan0", ONBOARD, pinned=False)


def test_a_config_that_was_kept_does_not_hinder_the_next_install(pi):
    pi.plug_in(wlan0=ONBOARD)
    pi.install()
    pi.uninstall("--keep-config")
    assert pi.radios() == {"wlan0": ONBOARD}
    pi.install()
    assert_routes_on(pi, "mesh0", ONBOARD)


def test_a_new_bssid_takes_the_interface_out_of_its_ibss(pi):
    pi.plug_in(wlan0=ONBOARD)
    pi.install()
    pi.sh("ip link set mesh0 up")
    pi.install("--name", "ridge")
    assert "mesh0" in pi.sh("ip link show up")
    pi.install("--bssid", "02:ca:fe:00:00:01")
    assert "mesh0" not in pi.sh("ip link show up")
    assert pi.config()["bssid"] == "02:ca:fe:00:00:01"


def test_the_program_is_compiled_again_for_a_new_python(pi):
    pi.plug_in(wlan0=ONBOARD)
    pi.install()
    cache = pi.file("/opt/manetd/lib/manetd/__pycache__")
    compiled = sorted(cache.iterdir())
    for file in compiled:
        file.rename(cache / f"{file.name.partition('.')[0]}.cpython-310.pyc")
    assert "changed: /opt/manetd/lib" in pi.install()
    assert sorted(cache.iterdir()) == compiled
