"""The hosts of the playbook's inventory, and how ssh reaches each.

Ansible itself reads the file, so every format and `group_vars` folder that it knows will do. It
leaves templates as they are; those that only name another variable are filled in here.
"""

import json
import os
import re
import shlex
import shutil
import subprocess
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from manetd.files import FileError, located, suggest
from manetd.files.file_error import quote
from manetd.lab.media import MediumError

GROUP = "mesh"
READ_TIMEOUT = 120.0

_REFERENCE = re.compile(r"\{\{\s*(\w+)\s*\}\}")
_MAX_DEPTH = 8
# ssh pastes the host and the user into the user's ProxyCommand, which a shell then reads.
_HOST, _USER = re.compile(r"\w[\w.:%-]*|::[\w.:%]*"), re.compile(r"\w[\w.@+-]*")


@dataclass(frozen=True)
class Host:
    name: str
    ssh: tuple[str, ...]
    """The command that reaches it. What is to run there follows as one more word."""
    program: str = "manetd"
    config: str | None = None
    node: str | None = None
    """The node of a scenario that it is to play, if the inventory says."""
    password: str | None = field(default=None, repr=False)
    """For sudo."""

    def __str__(self) -> str:
        return self.name if re.fullmatch(r"[\w.-]+", self.name) else repr(self.name)


def read_inventory(path: Path, limit: Sequence[str] = ()) -> list[Host]:
    """Those that `limit` names, in its order, or else all by name. Raises `FileError`."""
    with located(file=path):
        listing = _list(path)
        names = sorted(_members(listing, GROUP), key=_in_natural_order)
        if not names:
            raise FileError(f"has no host in the group {GROUP}")
        for name in limit:
            if name not in names:
                raise FileError(f"has no host {quote(name)} in {GROUP}; {suggest(name, names)}")
        hosts = []
        for name in dict.fromkeys(limit or names):
            variables = listing.get("_meta", {}).get("hostvars", {}).get(name, {})
            known = {"inventory_hostname": name, "inventory_dir": str(path.absolute().parent)}
            with located(quote(name)):
                hosts.append(_host(name, variables | known))
        return hosts


def _list(path: Path) -> dict[str, Any]:
    if not path.exists():
        raise FileError("there is no such file")
    if shutil.which("ansible-inventory") is None:
        raise MediumError("reading an inventory needs Ansible: sudo apt install ansible-core")
    # As it was typed, since Ansible 2.19 fails on an INI file that is named by a path with a comma.
    command = ["ansible-inventory", "--list", f"--inventory={path}"]
    settings = {"ANSIBLE_INVENTORY_UNPARSED_FAILED": "true", "ANSIBLE_NOCOLOR": "true"}
    try:
        done = subprocess.run(
            command,
            stdin=subprocess.DEVNULL,
            capture_output=True,
            env=os.environ | settings | {"LC_ALL": "C.UTF-8"},
            timeout=READ_TIMEOUT,
        )
    except subprocess.TimeoutExpired:
        raise FileError(f"Ansible did not read it within {READ_TIMEOUT:g} s") from None
    if done.returncode:
        # It has tried each format in turn. It also quotes the file, which may hold a password.
        complaint = " ".join(done.stderr.decode(errors="replace").split())
        place = re.search(r"line \d+, column \d+", complaint)
        cause = f"see {place[0]}, or run" if place else "for the cause, run"
        raise FileError(f"Ansible cannot read it; {cause} {shlex.join(command)}")
    return dict(
        json.loads(done.stdout, object_hook=lambda each: each.get("__ansible_unsafe", each))
    )


def _members(listing: Mapping[str, Any], group: str) -> set[str]:
    entry = listing.get(group, {})
    children = (_members(listing, child) for child in entry.get("children", ()))
    return set(entry.get("hosts", ())).union(*children)


def _in_natural_order(name: str) -> list[str | int]:
    """So that pi-2 comes before pi-10."""
    parts = re.split(r"([0-9]+)", name)
    return [int(part) if place % 2 else part for place, part in enumerate(parts)]


def _host(name: str, variables: Mapping[str, Any]) -> Host:
    def first(*keys: str) -> str | None:
        key = next((key for key in keys if variables.get(key) is not None), None)
        return None if key is None else _text(variables, key)

    if (connection := first("ansible_connection")) and not connection.endswith(("ssh", "smart")):
        raise FileError(f"must be ssh for the lab, not {quote(connection)}", "ansible_connection")
    address = first("ansible_ssh_host", "ansible_host") or name
    if not _HOST.fullmatch(address):
        raise FileError(f"must be a host name or an address, not {quote(address)}", "ansible_host")
    ssh = [first("ansible_ssh_executable") or "ssh"]
    if user := first("ansible_ssh_user", "ansible_user"):
        if not _USER.fullmatch(user):
            raise FileError(f"must be a user's name, not {quote(user)}", "ansible_user")
        ssh += ["-l", user]
    if port := first("ansible_ssh_port", "ansible_port"):
        if not re.fullmatch(r"[0-9]{1,5}", port):
            raise FileError(f"must be a number, not {quote(port)}", "ansible_port")
        ssh += ["-p", port]
    if key_file := first("ansible_ssh_private_key_file", "ansible_private_key_file"):
        escaped = re.sub(r'["\\]', r"\\\g<0>", os.path.expanduser(key_file)).replace("%", "%%")
        ssh += ["-o", f'IdentityFile="{escaped}"']
    for key in ("ansible_ssh_args", "ansible_ssh_common_args", "ansible_ssh_extra_args"):
        try:
            ssh += shlex.split(first(key) or "")
        except ValueError as error:
            raise FileError(f"cannot be split into words: {error}", key) from None
    # ssh takes the first value that it is given for an option, so the user's own come before.
    ssh += ["-T", "-o", "BatchMode=yes", "-o", "ConnectTimeout=10", "--", address]
    try:
        password = first("ansible_become_pass", "ansible_become_password")
    except FileError:  # It is in a vault, and sudo may not even ask.
        password = None
    return Host(
        name,
        tuple(ssh),
        program=first("manetd_lab_program") or Host.program,
        config=first("manetd_lab_config"),
        node=first("manetd_lab_node"),
        password=password,
    )


def _text(variables: Mapping[str, Any], key: str, depth: int = 0) -> str:
    value = variables[key]
    if not isinstance(value, str | int | float) or depth > _MAX_DEPTH or "\0" in str(value):
        raise FileError("must be plain text for the lab", key)
    text = str(value)
    unknown = set(_REFERENCE.findall(text)) - variables.keys()
    if unknown or re.search(r"\{[{%]", _REFERENCE.sub("", text)):
        raise FileError("has a template that the lab cannot fill in; write the value out", key)
    return _REFERENCE.sub(lambda found: _text(variables, found[1], depth + 1), text)
