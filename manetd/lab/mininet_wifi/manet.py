"""`Manet`, for a script whose own Python has manetd installed.

All the work is in `manetd_wifi`, which is a link to the one file that other scripts copy. Here its
daemons come from the lab's fork server, which is quicker, and its errors are the package's.
"""

from manetd.daemon.control.control_client import ControlError
from manetd.lab.media import MediumError
from manetd.lab.mesh.forked_daemon import Forked
from manetd.lab.mininet_wifi import manetd_wifi
from manetd.lab.mininet_wifi.manetd_wifi import FOLLOW_INTERVAL as FOLLOW_INTERVAL

vars(manetd_wifi).update(MediumError=MediumError, ControlError=ControlError)


class Daemon(manetd_wifi.Daemon):
    def _launch(self, arguments: list[str]) -> Forked:
        return Forked(self.name, self.station.pid, arguments)


class Manet(manetd_wifi.Manet):
    _daemon_class = Daemon
