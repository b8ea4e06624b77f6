"""What the examples share: their options, the network, and a stream of pings.

sta1 - sta2 - sta3 - sta4        sta5 waits far away, to come in beside sta3
"""

from __future__ import annotations

import argparse
import re
import signal
import sys
import threading
from contextlib import contextmanager
from pathlib import Path
from typing import Any, Iterator

from manetd_wifi import Manet

try:
    from mn_wifi.cli import CLI
    from mn_wifi.link import adhoc, wmediumd
    from mn_wifi.net import Mininet_wifi
    from mn_wifi.wmediumdConnector import interference
except ImportError as error:
    sys.exit(f"this needs Mininet-WiFi, installed for {sys.executable}: {error}")

RANGE = 100
PLACES = {
    "sta1": "0,0,0",
    "sta2": "55,0,0",
    "sta3": "110,0,0",
    "sta4": "165,0,0",
    "sta5": "110,1000,0",
}
BESIDE_STA3 = "110,15,0"


@contextmanager
def network(description: str | None) -> Iterator[tuple[Any, Manet]]:
    """The stations with their daemons. Mininet's prompt comes when the block ends."""
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("--wmediumd", action="store_true", help="in place of range masks")
    parser.add_argument("--scheme", default="auto")
    parser.add_argument("--no-prompt", action="store_true", help="end after the demonstration")
    options = parser.parse_args()

    air = {"link": wmediumd, "wmediumd_mode": interference} if options.wmediumd else {}
    flags = [f"--config={Path(__file__).with_name('wmediumd.toml')}"] if options.wmediumd else []
    net = Mininet_wifi(controller=None, **air)
    try:
        for name, place in PLACES.items():
            net.addStation(name, position=place, range=RANGE)
        net.setPropagationModel(model="logDistance", exp=4)
        net.configureNodes()
        for station in net.stations:
            net.addLink(station, cls=adhoc, intf=f"{station.name}-wlan0", ssid="manet", channel=1)
        net.build()
        with Manet(net, options.scheme, flags=flags) as manet:
            yield net, manet
            if not options.no_prompt:
                CLI(net)
    finally:
        net.stop()


@contextmanager
def pinging(net: Any, manet: Manet) -> Iterator[None]:
    """sta1 pings sta4 all through the block, which begins once sta5 has come in beside sta3."""
    ping = net["sta1"].popen(["ping", "-n", "-i0.05", "-w120", net["sta4"].IP()], text=True)
    answers: list[int] = []
    answered = threading.Condition()

    def read_answers() -> None:
        for line in ping.stdout:
            if found := re.search(r"bytes from .* icmp_seq=(\d+)", line):
                with answered:
                    answers.append(int(found[1]))
                    answered.notify()

    def wait_for_answers(count: int) -> None:
        wanted = max(answers, default=0) + count
        with answered:
            if not answered.wait_for(lambda: max(answers, default=0) >= wanted, timeout=30):
                sys.exit("sta4 does not answer")

    threading.Thread(target=read_answers, daemon=True).start()
    try:
        wait_for_answers(10)
        net["sta5"].setPosition(BESIDE_STA3)
        for name in ("sta2", "sta4"):
            manet["sta5"].wait_for("route_added", destination=net[name].IP())
        wait_for_answers(40)  # time for hellos to spread the news
        print("old path:", path(net, manet))
        yield
        wait_for_answers(40)
        print("new path:", path(net, manet))
    finally:
        ping.send_signal(signal.SIGINT)
        ping.wait()
    with answered:
        sent, distinct = max(answers), len(set(answers))
        print(f"{sent - distinct} lost of {sent}, {len(answers) - distinct} twice")


def path(net: Any, manet: Manet) -> str:
    """Each station is asked for its next hop, since a source does not learn of every repair."""
    names = {station.IP(): station.name for station in net.stations}
    hops = ["sta1"]
    while hops[-1] != "sta4" and len(hops) <= len(names):
        [route] = (r for r in manet[hops[-1]].ask("routes") if r["destination"] == net["sta4"].IP())
        hops.append(names[route["next_hop"]])
    return "-".join(hops)
