"""The trials of nodes with more than one radio. Each goes on from the one before it.

    phone ~~ A ~~ M ~~ B --- internet
           6    1   11                   the channels

Every radio is in range of every other, so only the channels keep them apart.
"""

import time
from contextlib import closing
from itertools import combinations

from manetd.lab.hwsim.hwsim_medium import wifi_in
from manetd.lab.mesh.medium_interface import INTERFACE, both_ways
from manetd.lab.mesh.routing_programs import Manetd
from manetd.lab.traffic.udp_stream import UdpStream
from tests.deploy import client_recipe as recipe
from tests.deploy.client_recipe import FAR_AWAY, FAR_NAME, Client, must, put, serve, setting

RATE = 10
PASSPHRASE = "over the ridge"
FLAGS = {
    "A": ("--channel=1", "--overhear=off", *recipe.FLAGS),
    "M": ("--channel=1", "--interface=radio1:11", "--interface=radio2:1"),
    "B": ("--channel=11", "--overhear=off", "--announce=default"),
}


def plug_in(mesh, station, interface):
    radios = {name for link in mesh.links for name in link} | set(FLAGS)
    new = mesh.medium.plug_in(station.namespace, interface, f"02:aa:00:00:00:{len(radios):02x}")
    mesh.set_links(both_ways(combinations([*radios, new], 2)))


def cells(station):
    with wifi_in(station.namespace) as wifi:
        radios = wifi.interfaces()
    return {each.name: (each.network, each.frequency) for each in radios if each.network}


def assert_whole(stream):
    last = stream.wait_for_delivery(10, packets=RATE)
    assert last and last.hops == 2, last
    assert stream.damage(0, last.number)[:2] == (0, 0)


def a_node_with_two_radios_relays_between_two_channels(mesh):
    a, m, b = mesh
    plug_in(mesh, m, "radio1")
    mesh.start({name: Manetd(flags=("--cell=ridge", *flags)) for name, flags in FLAGS.items()})
    m.wait_for("cell_joined", interface="radio1", channel=11)
    assert cells(m) == {INTERFACE: ("ridge", 2412), "radio1": ("ridge", 2462)}
    for end in (a, b):
        m.wait_for("neighbor_up", neighbor=end.address)
    with UdpStream(a, b, rate=RATE) as there, UdpStream(b, a, rate=RATE) as back:
        assert_whole(there)
        assert_whole(back)
    assert [each["address"] for each in a.ask("neighbors")] == [m.address]


def a_radio_that_is_plugged_in_on_the_same_channel_stands_by(mesh):
    a, m, b = mesh
    with UdpStream(a, b, rate=RATE) as there, UdpStream(b, a, rate=RATE) as back:
        since = time.monotonic()
        plug_in(mesh, m, "radio2")
        m.wait_for("interface_standby", since=since, interface="radio2", twin=INTERFACE)
        assert cells(m)["radio2"] == ("ridge", 2412)
        assert_whole(there)
        assert_whole(back)
    events = {entry.event for station in mesh for entry in station.log if entry.time > since}
    assert not events & {"address_conflict", "repair"}, events
    mesh.check()


def a_phone_on_an_access_point_reaches_the_mesh_and_the_internet(mesh):
    a, m, b = mesh
    config = recipe.FILES["/etc/hostapd/ap0.conf"].replace("CHANGE", PASSPHRASE)
    interface, frequency = setting(config, "interface"), 2407 + 5 * int(setting(config, "channel"))
    network = f'ssid="{setting(config, "ssid")}"\npsk="{PASSPHRASE}"\nscan_freq={frequency}'
    with closing(Client("phone")) as phone, closing(recipe.internet_behind(b)):
        plug_in(mesh, a, interface)
        plug_in(mesh, phone, "wlan0")
        recipe.offer_dhcp(a, interface)
        serve(a, ["hostapd", put(a, "hostapd.conf", config)], "AP-ENABLED")
        known = put(phone, "wpa.conf", f"network={{\n{network}\n}}\n")
        serve(phone, ["wpa_supplicant", "-i", "wlan0", "-c", known], "CTRL-EVENT-CONNECTED")
        phone.take_lease("wlan0")
        recipe.wait_for_announcements(mesh)
        assert phone.resolve(FAR_NAME) == [FAR_AWAY]
        for caller, address in ((phone, b.address), (phone, FAR_AWAY), (m, phone.address)):
            must(caller, "ping", "-c1", "-W10", "-s2000", address)
    mesh.check()


WITH_SEVERAL_RADIOS = [
    a_node_with_two_radios_relays_between_two_channels,
    a_radio_that_is_plugged_in_on_the_same_channel_stands_by,
    a_phone_on_an_access_point_reaches_the_mesh_and_the_internet,
]
