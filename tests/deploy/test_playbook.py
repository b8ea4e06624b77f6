"""The playbook on the example inventory's kind of node, whose sudo asks for a password."""

import json
import shutil

import pytest

from tests.deploy.blank_machine import ROOT

pytestmark = [pytest.mark.kernel, pytest.mark.light]

# As much of sudo as Ansible sees: -n forbids asking, and -p gives the prompt.
SUDO = """
    while getopts HSnp:u: option; do
        case $option in
            n) echo 'sudo: a password is required' >&2; exit 1 ;;
            p) printf %s "$OPTARG" >&2; read -r typed; [ "$typed" = "it's secret" ] || exit 1 ;;
        esac
    done
    shift $((OPTIND - 1))
    exec "$@"
"""


@pytest.fixture
def play(pi, tmp_path):
    pi.plug_in(wlan0="b8:27:eb:00:00:01", wlan1="00:c0:ca:00:00:02")
    pi.stand_in("sudo", SUDO)
    node = {
        "ansible_connection": "local",
        "ansible_python_interpreter": "/usr/bin/python3",
        "manetd_bundle": shutil.make_archive(tmp_path / "bundle", "tar", tmp_path, pi.bundle.name),
        "manetd_address": "10.0.0.7/24",
        "manetd_interface": "00:c0:ca:00:00:02",
        "manetd_stable_name": "ridge0",
        "manetd_bssid": "02:ca:fe:00:00:01",
        "manetd_announce": "default",
    }
    inventory = tmp_path / "inventory.json"
    inventory.write_text(json.dumps({"mesh": {"hosts": {"ridge-3": node}}}))
    playbook = shutil.copy(ROOT / "deploy/ansible/mesh.yml", tmp_path)
    return lambda *options, status=0: pi.run(
        *("/usr/bin/ansible-playbook", "-i", inventory, playbook, *options),
        status=status,
        PATH=f"{tmp_path}/bin:/usr/bin:/bin",
        ANSIBLE_BECOME_ALLOW_SAME_USER="1",
    )


def test_without_the_password_it_says_how_to_give_it_and_changes_nothing(play, pi, tmp_path):
    output = play(status=2)
    assert "add --ask-become-pass" in output and "changed=0" in output
    assert not pi.file("/etc/manetd").exists() and not (tmp_path / "mesh.key").exists()


def add_a_node_of_a_fleet(tmp_path):
    """Its installer only notes its options. So it can share the machine and the slow play."""
    script = tmp_path / "fleet/manetd-bundle/deploy/install.sh"
    script.parent.mkdir(parents=True)
    script.write_text('echo "$*" >/run/options')
    inventory = json.loads((tmp_path / "inventory.json").read_text())
    hosts = inventory["mesh"]["hosts"]
    hosts["clone"] = {key: value for key, value in hosts["ridge-3"].items() if "ansible" in key} | {
        "manetd_bundle": shutil.make_archive(tmp_path / "fleet", "tar", tmp_path / "fleet"),
        "manetd_address": "auto:10.0.0.0/16",
        "manetd_known_by": "address",
        "manetd_radio": ["wlan1:11", "wlan2:6"],
        "manetd_cable": "eth0",
        "manetd_bare_cable": ["eth1"],
        "manetd_multicast": ["239.255.0.0/16"],
        "manetd_gateway_check": ["192.168.1.1"],
        "manetd_masquerade": False,
    }
    (tmp_path / "inventory.json").write_text(json.dumps(inventory))


def test_with_the_password_it_installs(play, pi, tmp_path):
    add_a_node_of_a_fleet(tmp_path)
    (tmp_path / "password").write_text("it's secret\n")
    play("--become-password-file", tmp_path / "password")
    config = pi.config()
    assert (config["name"], config["interface"]) == ("ridge-3", "ridge0")
    assert (config["bssid"], pi.radios()["ridge0"]) == ("02:ca:fe:00:00:01", "00:c0:ca:00:00:02")
    assert pi.file("/etc/manetd/key").read_text() == (tmp_path / "mesh.key").read_text()
    assert config["announce"] == ["default"] and "masquerade" not in config
    assert pi.file("/run/options").read_text() == (
        "--no-masquerade --known-by address --address auto:10.0.0.0/16 "
        "--radio wlan1:11 --radio wlan2:6 --cable eth0 --bare-cable eth1 "
        "--gateway-check 192.168.1.1 --multicast 239.255.0.0/16 --key-file key-file\n"
    )
