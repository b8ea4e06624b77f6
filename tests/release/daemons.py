"""A release's own daemon as a node of today's lab."""

import subprocess
from dataclasses import dataclass
from unittest.mock import patch

from manetd.lab.mesh import fork_server, forked_daemon
from manetd.lab.mesh.routing_programs import Manetd
from tests.release.releases import Version

# manetd's `main`, which first logs the files that the daemon's code has come from.
_MAIN = """
import json, sys
import manetd.cli, manetd.daemon.service
def main(*arguments, released=manetd.cli.main, **options):
    modules = [each for name, each in sys.modules.items() if name[:6] == "manetd"]
    files = [vars(each).get("__file__") for each in modules]
    print(json.dumps({"event": "loaded", "files": list(filter(None, files))}), file=sys.stderr)
    released(*arguments, **options)
"""
_LAUNCHER = f"{_MAIN}main(prog_name='manetd')"
_SERVER = f"{_MAIN}manetd.cli.main = main\nfrom {fork_server.__name__} import serve\nserve()"


@dataclass(frozen=True)
class Released:
    """A `Program`: the daemon of `release`, with the config and flags of `like`."""

    release: Version
    like: Manetd

    logs_ready = True

    def prepare(self, namespace):
        command = self.like.prepare(namespace)
        return [*self.release.interpreter, "-c", _LAUNCHER, *command[command.index("run") :]]


class ReleasedForks:
    """Starts a release's daemons from its own fork server, so that its code is loaded only once.

    The oldest release has no server that today's lab can talk to, so its daemons each load it.
    """

    def __init__(self, release):
        self._release, self._server = release, None
        if fork_server.__name__ in release.modules():
            command, popen = [*release.interpreter, "-c", _SERVER], subprocess.Popen
            with patch.object(subprocess, "Popen", lambda _, **options: popen(command, **options)):
                self._server = forked_daemon.ForkServer()

    def start(self, mesh, old, like):
        """The nodes named in `old` run the release, and the others today's code."""
        if self._server is None:
            released = Released(self._release, like)
            mesh.start({each.name: released if each.name in old else like for each in mesh})
            return
        with patch.object(forked_daemon, "running_server", lambda: self._server):
            mesh.start(dict.fromkeys(old, like))
        mesh.start({each.name: like for each in mesh if each.name not in old})

    def close(self):
        if self._server:
            self._server.kill()
            self._server.requests.close()


def runs_release(station, release):
    """Whether this node's daemon said that all its code is the release's."""
    started = [entry for entry in station.log if entry.time >= station.started]
    files = [file for entry in started if entry.event == "loaded" for file in entry.fields["files"]]
    core = str(release.root / "manetd/protocol")
    inside = all(file.startswith(f"{release.root}/") for file in files)
    return inside and any(file.startswith(core) for file in files)
