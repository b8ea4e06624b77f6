"""A release's own daemon as a node of today's lab."""

from dataclasses import dataclass

from manetd.lab.mesh.routing_programs import Manetd
from tests.release.releases import Version

# `python -m manetd`, which first logs the files that the daemon's code has come from.
_LAUNCHER = """
import json, sys
import manetd.cli, manetd.daemon.service
files = [vars(each).get("__file__") for name, each in sys.modules.items() if name[:6] == "manetd"]
print(json.dumps({"event": "loaded", "files": list(filter(None, files))}), file=sys.stderr)
manetd.cli.main(prog_name="manetd")
"""


@dataclass(frozen=True)
class Released:
    """A `Program`: the daemon of `release`, with the config and flags of `like`."""

    release: Version
    like: Manetd

    logs_ready = True

    def prepare(self, namespace):
        command = self.like.prepare(namespace)
        return [*self.release.interpreter, "-c", _LAUNCHER, *command[command.index("run") :]]


def runs_release(station, release):
    """Whether this node's daemon said that all its code is the release's."""
    started = [entry for entry in station.log if entry.time >= station.started]
    files = [file for entry in started if entry.event == "loaded" for file in entry.fields["files"]]
    core = str(release.root / "manetd/protocol")
    inside = all(file.startswith(f"{release.root}/") for file in files)
    return inside and any(file.startswith(core) for file in files)
