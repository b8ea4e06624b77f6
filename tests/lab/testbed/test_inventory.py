"""The playbook's inventory, as Ansible reads it, and the ssh command that comes of each host."""

import subprocess
from pathlib import Path

import pytest

from manetd.files import FileError
from manetd.lab.media import MediumError
from manetd.lab.testbed import inventory
from manetd.lab.testbed.inventory import read_inventory
from tests.pages import DOCS


def as_ssh_reads(host):
    """`ssh -G` prints its options, and connects to nothing."""
    done = subprocess.run([host.ssh[0], "-G", "-F", "none", *host.ssh[1:]], capture_output=True)
    return dict(line.split(" ", 1) for line in done.stdout.decode().splitlines())


@pytest.fixture
def listed(monkeypatch, tmp_path):
    """Without Ansible, which takes a second to start."""

    def read(limit=(), **variables):
        listing = {"mesh": {"hosts": ["pi"]}, "_meta": {"hostvars": {"pi": variables}}}
        monkeypatch.setattr(inventory, "_list", lambda _: listing)
        return read_inventory(tmp_path / "hosts", limit)[0]

    return read


def test_the_playbooks_example_is_read():
    hosts = read_inventory(DOCS.parent / "deploy/ansible/inventory.example.yml")
    assert [host.name for host in hosts] == ["base", "ridge-2", "ridge-3", "ridge-4"]
    options = as_ssh_reads(hosts[1])
    assert (options["hostname"], options["user"]) == ("192.168.1.22", "pi")


def test_ini_with_ranges_child_groups_and_group_vars(tmp_path, monkeypatch):
    (folder := tmp_path / "it's a, shelf").mkdir()
    (folder / "hosts").write_text("[top]\npi-[9:10]\n[other]\nnas\n[mesh:children]\ntop\n")
    (folder / "group_vars").mkdir()
    (folder / "group_vars/mesh.yml").write_text(
        'ansible_host: "{{ inventory_hostname }}.local"\nansible_port: 2222\n'
        "ansible_become_password: !unsafe 1234x\n"
    )
    monkeypatch.chdir(folder)
    nine, ten = read_inventory(Path("hosts"))
    options = as_ssh_reads(ten)
    assert (nine.name, options["hostname"], options["port"]) == ("pi-9", "pi-10.local", "2222")
    assert ten.password == "1234x" and "1234x" not in repr(ten)


def test_a_broken_file_is_located_and_not_quoted(tmp_path):
    (path := tmp_path / "hosts.yml").write_text("mesh:\n  vars:\n    ansible_become_pass: 'hush\n")
    with pytest.raises(FileError, match=r"hosts.yml: Ansible cannot read it") as caught:
        read_inventory(path)
    assert "hush" not in str(caught.value)


def test_a_missing_file_or_ansible_is_named(tmp_path, monkeypatch):
    with pytest.raises(FileError, match="no such file"):
        read_inventory(tmp_path / "hosts")
    monkeypatch.setenv("PATH", "")
    with pytest.raises(MediumError, match="apt install ansible-core"):
        read_inventory(tmp_path)


@pytest.mark.parametrize("path", ["/my keys/a b", '/it\'s/"odd"', "/back\\slash", "/$(id);`id`"])
def test_a_keys_path_reaches_ssh_as_it_is(listed, path):
    assert as_ssh_reads(listed(ansible_ssh_private_key_file=path))["identityfile"] == path


def test_the_users_own_options_win(listed):
    options = as_ssh_reads(listed(ansible_ssh_common_args="-o 'ConnectTimeout 99'"))
    assert (options["connecttimeout"], options["batchmode"]) == ("99", "yes")


@pytest.mark.parametrize("address", ["pi.local", "10.0.0.7", "fe80::1%eth0", "::1", "shelf_3"])
def test_any_usual_address_will_do(listed, address):
    assert listed(ansible_host=address).ssh[-2:] == ("--", address)


@pytest.mark.parametrize(
    ("key", "value", "cause"),
    [
        ("ansible_host", "-oProxyCommand=id", "must be a host name"),
        ("ansible_host", "pi one", "must be a host name"),
        ("ansible_host", "pi'$(id)'", "must be a host name"),
        ("ansible_host", "{{ nobody }}", "template"),
        ("ansible_host", "{{ ansible_host }}", "plain text"),
        ("ansible_host", ["pi"], "plain text"),
        ("ansible_user", "pi;id", "user's name"),
        ("ansible_port", "ssh", "must be a number"),
        ("ansible_connection", "local", "must be ssh"),
        ("ansible_ssh_common_args", "-o 'open", "cannot be split"),
        ("ansible_private_key_file", "{{ lookup('env', 'HOME') }}/key", "template"),
        ("manetd_lab_program", "a\0b", "plain text"),
    ],
)
def test_a_value_that_cannot_be_used_is_named(listed, key, value, cause):
    with pytest.raises(FileError, match=f"hosts: 'pi'.{key}: .*{cause}"):
        listed(**{key: value})


def test_a_password_in_a_vault_is_left_for_the_prompt(listed):
    assert listed(ansible_become_password={"__ansible_vault": "..."}).password is None


def test_a_host_that_is_not_listed_gets_a_suggestion(listed):
    with pytest.raises(FileError, match=r"has no host 'Pi'.*did you mean 'pi'"):
        listed(["Pi"])
