"""What the lab needs of the machine: the right to make namespaces, and a few programs.

Root has that right. Anyone else gets it by becoming root of a new user namespace, which grants
nothing over the host. The kernel allows that step only to a process with a single thread, so it
comes before anything else.
"""

import ctypes
import os
import shutil
import subprocess
from pathlib import Path

from manetd.lab.media import MediumError

_CLONE_NEWUSER = 0x10000000
_CAP_NET_ADMIN = 1 << 12
_CAP_SYS_ADMIN = 1 << 21

_PACKAGES = {"ip": "iproute2", "tc": "iproute2", "nft": "nftables", "unshare": "util-linux"}

_libc = ctypes.CDLL(None, use_errno=True)


def system_call(name: str, *arguments: int) -> None:
    """Call `setns` or `unshare`, which `os` offers only from Python 3.12."""
    if getattr(_libc, name)(*arguments) != 0:
        number = ctypes.get_errno()
        raise OSError(number, os.strerror(number))


def search_path() -> str:
    """PATH, with the folders that Debian leaves out for ordinary users."""
    return os.pathsep.join([os.environ.get("PATH", os.defpath), "/usr/sbin", "/sbin"])


def require_programs(*names: str) -> None:
    for name in names:
        if shutil.which(name, path=search_path()) is None:
            package = _PACKAGES.get(name, name)
            raise MediumError(f"{name} is not installed: sudo apt install {package}")


def load_module(*arguments: str) -> bool:
    """Whether `modprobe` succeeded."""
    modprobe = shutil.which("modprobe", path=search_path()) or "false"
    return subprocess.run([modprobe, *arguments], capture_output=True).returncode == 0


def require_tun() -> None:
    """The daemon catches packets without a route in a TUN device."""
    if not os.access("/dev/net/tun", os.R_OK | os.W_OK):
        raise MediumError("cannot open /dev/net/tun: run with sudo, or use --medium sim")


def acquire_privilege() -> None:
    """Make this process able to create and configure namespaces, for the rest of its life."""
    if _capable():
        return
    user, group = os.geteuid(), os.getegid()
    try:
        system_call("unshare", _CLONE_NEWUSER)
        Path("/proc/self/setgroups").write_text("deny")
        Path("/proc/self/uid_map").write_text(f"0 {user} 1")
        Path("/proc/self/gid_map").write_text(f"0 {group} 1")
    except OSError as error:
        raise MediumError(
            f"cannot create a user namespace ({error.strerror}): run with sudo, or use --medium sim"
        ) from None


def _capable() -> bool:
    needed = _CAP_NET_ADMIN | _CAP_SYS_ADMIN
    status = dict(line.split(":", 1) for line in Path("/proc/self/status").read_text().splitlines())
    return int(status["CapEff"], 16) & needed == needed
