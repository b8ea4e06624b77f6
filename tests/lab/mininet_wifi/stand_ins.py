"""What `manetd_wifi` uses of Mininet-WiFi, which CI cannot install, and of its wmediumd."""

import importlib.util
import socket
import struct
import subprocess
import sys
import threading
import time
from pathlib import Path
from types import SimpleNamespace

HELPER = Path(__file__).parents[3] / "mininet-wifi/manetd_wifi.py"
PROTOCOLS = "mn_wifi.manetRoutingProtocols"


class managed:
    def __init__(self, node, name, proto=None, range=100):
        self.node, self.name, self.proto, self.range, self.antennaGain = node, name, proto, range, 5


class adhoc(managed):
    pass


class wmediumd:
    pass


class Station:
    """With a `namespace`, its commands run there. Without, they are only noted."""

    def __init__(self, name, wlans, namespace=None, **attributes):
        self.name, self.namespace, self.shell = name, namespace, object()
        self.pid = namespace.pid if namespace else 0
        self.params = {"wlan": wlans}
        self.wintfs = {number: managed(self, wlan) for number, wlan in enumerate(wlans)}
        self.addresses, self.commands = "inet 10.0.0.1/8", []
        vars(self).update(attributes)

    def popen(self, command, **options):
        self.commands.append(command)
        spawn = self.namespace.spawn if self.namespace else subprocess.Popen
        return spawn(command, stderr=subprocess.PIPE, **options)

    def pexec(self, command):
        return (self.namespace.configure(*command) if self.namespace else self.addresses), "", 0


def network_class():
    """A new one each time, since the helper wraps its methods."""

    class Mininet_wifi:
        def __init__(self, mode=None):
            self.link, self.wmediumd_mode = mode and wmediumd, type(mode or "snr", (), {})
            self.stations, self.cars, self.stopped = [], [], False
            self.draw = self.mob_check = self.isReplaying = False

        def addLink(self, node, wlan=0, proto=None, proto_args="", range=100):
            node.wintfs[wlan] = link = adhoc(node, node.params["wlan"][wlan], proto, range)
            if proto:
                eval(proto, vars(sys.modules[PROTOCOLS]))(link, proto_args)

        def build(self):
            pass

        def stop(self):
            self.stopped = True

    return Mininet_wifi


def import_helper(monkeypatch):
    """Import the one file afresh, as a script does."""

    class PlotGraph:
        @classmethod
        def pause(cls):
            pass

    modules = {
        "mn_wifi": SimpleNamespace(),
        "mn_wifi.net": SimpleNamespace(Mininet_wifi=network_class()),
        "mn_wifi.plot": SimpleNamespace(PlotGraph=PlotGraph),
        PROTOCOLS: SimpleNamespace(babel=lambda link, proto_args: None),
    }
    for name, module in modules.items():
        monkeypatch.setitem(sys.modules, name, module)
    spec = importlib.util.spec_from_file_location("manetd_wifi", HELPER)
    helper = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(helper)
    return helper


class Wmediumd:
    """Its control socket. `ratios`, `places` and `gains` hold what it was told, by link address."""

    FORMS = {1: "!6s6si", 13: "!6sfff", 17: "!6si"}  # noqa: RUF012

    def __init__(self, path):
        self.ratios, self.places, self.gains, self.result = {}, {}, {}, 0
        self.listener = socket.socket(socket.AF_UNIX)
        self.listener.bind(str(path))
        self.listener.listen()
        threading.Thread(target=self._serve, daemon=True).start()

    def _serve(self):
        with self.listener.accept()[0] as connection, connection.makefile("rb") as requests:
            while kind := requests.read(1):
                body = requests.read(struct.calcsize(self.FORMS[kind[0]]))
                first, *rest = struct.unpack(self.FORMS[kind[0]], body)
                match kind[0]:
                    case 1:
                        self.ratios[frozenset([first, rest[0]])] = rest[1]
                    case 13:
                        self.places[first] = tuple(rest)
                    case 17:
                        self.gains[first] = rest[0]
                connection.sendall(bytes([kind[0] + 1]) + kind + body + bytes([self.result]))


def eventually(condition, timeout=20):
    """The helper's threads give no sign of what they have done, other than doing it."""
    deadline = time.monotonic() + timeout
    while not (result := condition()):
        assert time.monotonic() < deadline, "it never came true"
        time.sleep(0.01)
    return result
