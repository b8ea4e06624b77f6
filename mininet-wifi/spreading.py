"""Twelve stations start in one spot, and spread out under a mobility model.

This is an ordinary Mininet-WiFi script. All that it knows of manetd is the import, and `proto`.
"""

import argparse
import re
import time

import manetd_wifi  # noqa: F401
from mn_wifi.cli import CLI
from mn_wifi.link import adhoc, wmediumd
from mn_wifi.net import Mininet_wifi
from mn_wifi.wmediumdConnector import interference

SIDE = 200


def survey(net: Mininet_wifi) -> None:
    """sta1 pings all the others. A reply's TTL shows how many hops it has made."""
    first, *others = net.stations
    span = max(a.get_distance_to(b) for a in net.stations for b in net.stations)
    pings = [first.popen(["ping", "-n", "-c1", "-w5", each.IP()], text=True) for each in others]
    replies = [re.search(r"ttl=(\d+)", ping.communicate()[0]) for ping in pings]
    hops = " ".join(str(65 - int(reply[1])) if reply else "-" for reply in replies)
    print(f"up to {span:.0f} m apart, hops from sta1: {hops}", flush=True)


parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--wmediumd", action="store_true", help="in place of range masks")
parser.add_argument("--plot", action="store_true", help="show the stations, charge and routes")
parser.add_argument("--still", type=int, default=30, help="seconds before the stations move")
parser.add_argument("--no-prompt", action="store_true", help="end after the demonstration")
options = parser.parse_args()

air = {"link": wmediumd, "wmediumd_mode": interference} if options.wmediumd else {}
net = Mininet_wifi(controller=None, **air)
try:
    for number in range(1, 13):
        net.addStation(f"sta{number}", range=100, min_v=1, max_v=2)
    net.setPropagationModel(model="logDistance", exp=4)
    net.configureNodes()
    for station in net.stations:
        net.addLink(station, cls=adhoc, intf=f"{station.name}-wlan0", ssid="manet", proto="manetd")
    if options.plot:
        net.plotGraph(max_x=SIDE, max_y=SIDE)
    # The stations stand at (0, 0, 0) until the model begins.
    net.setMobilityModel(
        time=options.still, model="RandomDirection", max_x=SIDE, max_y=SIDE, seed=1
    )
    net.build()

    survey(net)
    while not net.is_mob_started():
        time.sleep(0.5)
    for _ in range(3):
        time.sleep(3)
        survey(net)
    if not options.no_prompt:
        CLI(net)
finally:
    net.stop()
