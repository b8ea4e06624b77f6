"""A throw-away QEMU guest, for when this kernel has no simulated radios or we are not root.

The guest has no network device. It sees the host's files but cannot change them, except in one
shared folder. It runs one command as root, in the caller's folder and environment, and then
switches off.
"""

import compileall
import os
import shlex
import subprocess
import sys
import threading
from collections import deque
from collections.abc import Callable, Sequence
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Self

import manetd
from manetd.lab.hwsim.guest_image import find_program, prepare_image
from manetd.lab.media import MediumError
from manetd.lab.mesh.child_processes import ending
from manetd.lab.mesh.privilege import search_path

MEMORY_MB = 2048
MAX_CORES = 4
LINES_QUOTED = 40
"""Of the console, when a guest fails. They end at a kernel panic, since the stack trace after it
may be long enough to push the cause out."""
_EMULATED = ("-accel", "tcg", "-icount", "shift=0")
"""One core, whose clock advances a nanosecond with each instruction while it works, and with the
host's while it idles. So a slow or busy host makes a run longer, and no timer in it late."""

_INHERITED = ("HOME", "LANG", "PYTHONPATH", "TERM", "VIRTUAL_ENV")
_KERNEL_OPTIONS = "console=ttyS0 quiet loglevel=1 panic=-1 mitigations=off"


def kvm_is_usable() -> bool:
    """A virtual machine may show a /dev/kvm that its processor cannot back."""
    flags = set(Path("/proc/cpuinfo").read_text().split())
    return os.access("/dev/kvm", os.R_OK | os.W_OK) and not flags.isdisjoint({"vmx", "svm"})


class Guest:
    """`share` is a folder that both sides can write, for as long as this is open.

    With `systemd`, the guest boots the host's systemd, and runs the command as a service. Such a
    guest is for long jobs with no fine timing, so its clock is the host's, which is faster.
    """

    def __init__(
        self, say: Callable[[str], None] = lambda message: None, *, systemd: bool = False
    ) -> None:
        self._systemd = systemd
        self._say = say
        self._image = prepare_image(say)
        self._scratch = TemporaryDirectory(prefix="manetd-guest-")
        self.share = Path(self._scratch.name).resolve()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self._scratch.cleanup()

    def run(self, command: Sequence[str], on_line: Callable[[str], None], timeout: float) -> int:
        """Boot, run the command, and give its exit status. Its output goes to `on_line`."""
        qemu = subprocess.Popen(
            self._prepare(command, "stty -onlcr"),
            stdin=subprocess.DEVNULL,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            text=True,
            errors="replace",
            start_new_session=True,
        )
        watchdog = threading.Timer(timeout, qemu.kill)
        last_lines: deque[str] = deque(maxlen=LINES_QUOTED)
        panicked = False
        with qemu:
            watchdog.start()
            try:
                for line in qemu.stdout or ():
                    if not panicked:
                        last_lines.extend(line.strip().splitlines())
                        panicked = "Kernel panic - " in line
                    on_line(line.rstrip("\n"))
                qemu.wait()
                overdue = qemu.returncode < 0 and not watchdog.is_alive()
            finally:
                watchdog.cancel()
                qemu.kill()
        what = f"it was still busy after {timeout:g} s"
        if not overdue:
            what = f"QEMU {ending(qemu.returncode)}"
        return self._status("\n  ".join([what, *last_lines]))

    def visit(self, command: Sequence[str]) -> int:
        """As `run`, but with this process's own input and output for a console."""
        terminal = "stty -onlcr -echo"
        if sys.stdin.isatty() and sys.stdout.isatty():
            terminal = "stty columns {} rows {}".format(*os.get_terminal_size())
        subprocess.run(self._prepare(command, terminal))
        return self._status("see above")

    def _status(self, otherwise: str) -> int:
        try:
            return int((self.share / "status").read_text())
        except (OSError, ValueError):
            raise MediumError(f"the guest did not finish: {otherwise}") from None

    def _prepare(self, command: Sequence[str], terminal: str) -> list[str]:
        """Write the job, and give the command line that boots it."""
        # What the guest compiles is slow to do and then forgotten, so it is done here.
        compileall.compile_dir(Path(manetd.__file__).parent, quiet=2)
        variables = {name: os.environ[name] for name in _INHERITED if name in os.environ}
        variables |= {"PATH": search_path(), "SHELL": "/bin/bash"}
        job = ["env", "-i", *(f"{name}={value}" for name, value in variables.items()), *command]
        (self.share / "job").write_text(
            f"PATH=/usr/bin:/bin\n{terminal}\n"
            f"cd {shlex.quote(os.getcwd())} && exec {shlex.join(job)}\n"
        )
        (self.share / "status").unlink(missing_ok=True)
        paths = {"share": self.share, "modules": self._image.modules, "systemd": int(self._systemd)}
        script = "".join(f"{name}={shlex.quote(str(path))}\n" for name, path in paths.items())
        self._image.write_initrd(self.share / "initrd", {"paths": script.encode()})

        kvm, cores = kvm_is_usable(), min(len(os.sched_getaffinity(0)), MAX_CORES)
        self._say(f"booting a guest under {'KVM' if kvm else 'software emulation'}")
        share = str(self.share).replace(",", ",,")
        return [
            *("setpriv", "--pdeathsig", "KILL"),  # so that it cannot outlive a lab that is killed
            find_program("qemu-system-x86_64") or "",
            *(
                _EMULATED
                if not (kvm or self._systemd)
                else ("-accel", "kvm" if kvm else "tcg", "-smp", str(cores))
            ),
            *("-m", str(MEMORY_MB)),
            *("-nodefaults", "-nic", "none", "-display", "none", "-no-reboot"),
            *("-chardev", "stdio,id=console,signal=off", "-serial", "chardev:console"),
            *("-kernel", str(self._image.kernel), "-initrd", str(self.share / "initrd")),
            *("-append", _KERNEL_OPTIONS),
            "-virtfs",
            "local,path=/,mount_tag=host,security_model=none,readonly=on,multidevs=remap",
            *("-virtfs", f"local,path={share},mount_tag=share,security_model=none"),
        ]
