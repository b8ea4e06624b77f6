"""A real mosquitto and a dashboard, for watching a scenario as it plays.

The nodes reach the broker by a Unix socket. Their telemetry is thus no part of the traffic on the
air, and a node that the mesh has lost can still be seen.
"""

import subprocess
import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory

from manetd.lab.media import MediumError, RunOptions
from manetd.lab.mesh.namespace import IMPORT_ROOT
from manetd.lab.mesh.privilege import acquire_privilege, require_programs, search_path
from manetd.lab.mesh.routing_programs import MANETD
from manetd.lab.mesh.waitable_list import Journal

_START_TIMEOUT = 60
_VIEWER_TIMEOUT = 3600


@contextmanager
def watched(options: RunOptions) -> Iterator[RunOptions]:
    """Options for a run whose nodes publish. It begins once someone has opened the page."""
    require_programs("mosquitto")
    acquire_privilege()
    with ExitStack() as stack:
        # Nodes have a /run of their own, and TMPDIR may lie there.
        folder = Path(stack.enter_context(TemporaryDirectory(prefix="manetd-", dir="/tmp")))
        config, broker = folder / "mosquitto.conf", f"unix:{folder}/broker"
        config.write_text(f"user root\nallow_anonymous true\nlistener 0 {folder}/broker\n")
        stack.enter_context(_running(["mosquitto", "-c", str(config)]))("running", _START_TIMEOUT)
        command = [*MANETD, "dashboard", f"--mqtt={broker}", "--listen=0"]
        says = stack.enter_context(_running(command))
        url = says("serving", _START_TIMEOUT).split()[-1]
        says("connected", _START_TIMEOUT)
        options.progress(None, f"open {url} to begin")
        says("the page is open", _VIEWER_TIMEOUT)
        flags = (*options.flags, f"--mqtt={broker}", "--mqtt-interval=0.5")
        yield replace(options, flags=flags, hold=True)


@contextmanager
def _running(command: Sequence[str]) -> Iterator[Callable[[str, float], str]]:
    """Gives a function that waits for the program to say something, and returns that line."""
    lines: Journal[str] = Journal()

    def read() -> None:
        for line in process.stderr or ():
            lines.append(line.strip())
        lines.append("")

    def says(words: str, timeout: float) -> str:
        if line := lines.wait(lambda line: words in line or not line, timeout):
            return line
        last = [line for line in lines if line][-1:] or ["nothing"]
        raise MediumError(f"the dashboard did not start: {last[0]}")

    with subprocess.Popen(
        ["setpriv", "--pdeathsig", "KILL", "env", f"PATH={search_path()}", *command],
        stderr=subprocess.PIPE,
        text=True,
        cwd=IMPORT_ROOT,
        start_new_session=True,
    ) as process:
        reader = threading.Thread(target=read, daemon=True)
        reader.start()
        try:
            yield says
        finally:
            process.kill()
            reader.join()
