"""One script for real Mininet-WiFi with much that a researcher's may have. It needs Python 3.8.

The stations stand above each other, so there are two hops only if heights count:

    top
    car1   late      the car replays a trace; `late` is added when the network runs
    ground           its ad hoc link is on its second radio

usage: awkward.py masks|interference|snr
"""

import re
import sys
import time

import manetd_wifi
import matplotlib.pyplot as plt
from mn_wifi import wmediumdConnector
from mn_wifi.link import adhoc, wmediumd
from mn_wifi.net import Mininet_wifi
from mn_wifi.replaying import ReplayingMobility

CELL = {"cls": adhoc, "ssid": "manet", "channel": 1}
[medium] = sys.argv[1:]
mode = getattr(wmediumdConnector, medium, None)
net = Mininet_wifi(controller=None, **({"link": wmediumd, "wmediumd_mode": mode} if mode else {}))


def expect_path(*relays):
    """Pings until the ground's route crosses those relays."""
    wanted = [*(relay.wintfs[0].ip for relay in relays), top.IP()]
    for _ in range(20):
        answered = "ttl=63" in ground.cmd(f"ping -n -c5 -i0.2 -w3 {top.IP()}")
        paths = [route["path"] for route in ground.manetd.ask("routes") if route["in_use"]]
        if answered and wanted in paths:
            print("path:", *relays, flush=True)
            return
    sys.exit(f"no answer along {wanted}; in use are {paths}")


def failed_frames(station):
    dump = ground.cmd(f"iw dev ground-wlan1 station get {station.wintfs[0].mac}")
    return int(re.search(r"tx failed:\s*(\d+)", dump)[1])


try:
    ground = net.addStation("ground", position="0,0,0", range=100, wlans=2, ip="172.16.0.1/24")
    top = net.addStation("top", position="0,0,110", range=100)
    car = net.addCar("car1", position="0,0,55", range=100)
    net.setPropagationModel(model="logDistance", exp=4)
    net.configureNodes()
    net.addLink(ground, intf="ground-wlan1", **CELL)
    net.addLink(top, intf="top-wlan0", **CELL)
    net.addLink(car, intf="car1-wlan0", **CELL)
    ground.wintfs[1].setRange(100)
    net.plotGraph(min_x=-100, min_y=-100, max_x=100, max_y=100, max_z=120)
    net.build()

    hungry = "emulated:capacity=100,idle=0,listening=0,send_packet=0.02"
    with manetd_wifi.Manet(net, battery={"late": hungry}) as manet:
        ground.wintfs[1].setIP("10.0.0.100/8")
        manet.wait_ready()
        expect_path(car)

        manet.draw()
        [line] = [each for each in plt.gca().lines if each.get_gid() == "manetd-routes"]
        print("plot:", car.plttxt.get_text(), sorted({z for z in line.get_data_3d()[2] if z >= 0}))
        net.draw = False  # Mininet-WiFi can replay a trace only on a flat plot.

        late = net.addStation("late", position="10,0,55", range=100)
        net.addLink(late, intf="late-wlan0", **CELL)
        manet["late"].wait_ready()

        car.p = [(float(step % 5), 0.0, 55.0) for step in range(1000)]
        car.params["speed"] = 1
        ReplayingMobility(net, [car])
        before, seen = failed_frames(car), len(car.p)
        car.manetd.power_off()
        while len(car.p) > seen - 2:  # The trace moves the car, which must not bring it back.
            time.sleep(0.1)
        ground.cmd(f"ip neighbour replace 10.9.9.9 lladdr {car.wintfs[0].mac} dev ground-wlan1")
        ground.cmd("ip route add 10.9.9.9 dev ground-wlan1 table local; ping -c1 -w1 10.9.9.9")
        print("acknowledged while off:", failed_frames(car) == before)
        del car.p[1:]
        expect_path(late)

        car.manetd.power_on()
        car.manetd.wait_ready()
        print("late's charge falls:", late.manetd.ask("status")["battery"] < 100)
        late.cmd(f"ping -n -f -c 5000 -w 20 {top.IP()}")
        late.manetd.wait_until(lambda: not late.manetd.powered, "run down")
        expect_path(car)
finally:
    net.stop()
