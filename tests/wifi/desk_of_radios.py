"""The testbed medium on simulated radios that all hear each other. It runs where those are."""

from contextlib import closing
from pathlib import Path
from tempfile import TemporaryDirectory

from manetd.lab.hwsim.hwsim_medium import HwsimMedium
from tests.lab.testbed.desk import Desk


def play_link_cut(progress):
    """The report, each node's log, and whether the hosts are as they were."""
    with TemporaryDirectory() as name, closing(Desk(Path(name), 6, HwsimMedium)) as desk:
        before = [desk.state(host) for host in desk.names]
        run = desk.lab("run", "link-cut", "--json", "--logs", desk.folder)
        for line in run.stderr:
            progress(None, line.rstrip())
        logs = {file.stem: file.read_text() for file in desk.folder.glob("*.jsonl")}
        return run.stdout.read(), logs, before == [desk.state(host) for host in desk.names]
