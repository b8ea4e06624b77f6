"""The keys for further interfaces, chosen addresses, multicast and uplink checks."""

import pytest

from manetd.daemon.config import config_file
from manetd.daemon.config.config_file import load_config
from manetd.files import FileError


@pytest.fixture
def load(tmp_path):
    def load(text="", **flags):
        (tmp_path / "c.toml").write_text(text)
        return load_config(tmp_path / "c.toml", flags)

    return load


def test_flags_a_list_and_tables_say_the_same_and_interface_stays_one_name(load):
    configs = [
        load(cell="ridge", interface=("wlan0", "eth0", "wlan1:11")),
        load('cell = "ridge"\ninterface = ["wlan0", "eth0", "wlan1:11"]'),
        load(
            'cell = "ridge"\n[interfaces.eth0]\n[interfaces.wlan1]\nchannel = 11',
            interface=("wlan0",),
        ),
    ]
    assert configs[0] == configs[1] == configs[2]
    assert (configs[0].interface, configs[0].further_interfaces) == ("wlan0", ["eth0", "wlan1"])


def test_a_further_radio_takes_the_ssid_but_not_the_channel_bssid_or_address(load):
    text = 'cell = "ridge"\nchannel = 6\nbssid = "02:00:00:00:00:01"\naddress = "10.0.0.1/24"'
    config = load(text + "\ninterfaces.wlan1.ht = false", interface=("wlan0", "wlan1:11", "eth0"))
    first, radio, cable = map(config.for_interface, ("wlan0", "wlan1", "eth0"))
    assert (first.channel, first.address, first.ht) == (6, "10.0.0.1/24", True)
    assert (radio.cell, radio.channel, radio.bssid, radio.address) == ("ridge", 11, None, None)
    assert not radio.ht and cable.cell is None


def test_the_default_name_of_a_node_that_chooses_its_address_is_its_own(load, monkeypatch):
    monkeypatch.setattr(config_file.socket, "gethostname", lambda: "pi")
    monkeypatch.setattr(config_file, "link_address_of", lambda _: bytes.fromhex("b827eb12abcd"))
    flags = {"interface": ("wlan0",), "address": "AUTO:10.0.0.0/16"}
    assert load(**flags).name == "pi-12abcd"
    assert load('name = "pi"', **flags).name == load(interface=("wlan0",)).name == "pi"


@pytest.mark.parametrize(
    ("text", "complaint"),
    [
        ('interface = ["wlan0", "wlan0"]', "names wlan0 twice"),
        ("interface = []", "interface: must name at least one"),
        ('interface = ["wlan0", 7]', "interface: must be text"),
        ('interface = ["wlan0", "a/b"]', "must be an interface's name"),
        ('interface = ["wlan0", "wlan1:11"]', "interfaces.wlan1.channel: is only for joining"),
        ('cell = "x"\ninterface = ["wlan0", "wlan1:99"]', "interfaces.wlan1.channel: must be 1 to"),
        ('interfaces = ["eth0"]', "interfaces: must be a table"),
        ('[interfaces.eth0]\nkind = "wire"', "interfaces.eth0.kind: cannot be 'wire'"),
        ("[interfaces.eth0]\nchanel = 1", "channel"),
        ("".join(f"[interfaces.eth{n}]\n" for n in range(9)), "at most 8"),
        ('address = "auto"', "auto:10.0.0.0/16"),
        *(
            (f'address = "auto:{each}"', "room for two")
            for each in ("10.0.0.0/31", "x", "224.0.0.0/8", "255.255.255.255")
        ),
        ('address = "auto:10.0.0.0/24"\nscheme = "aodv"', "address: needs manetd's own"),
        ('multicast = "239.0.0.0/8"\nscheme = "aodv"', "multicast: needs manetd's own"),
        *((f'multicast = "{each}"', "multicast group") for each in ("10.0.0.0/8", "ff02::1", "")),
        *(
            (f'gateway_check = ["{each}"]', "address of a host")
            for each in ("dns.example", "127.0.0.1")
        ),
    ],
)
def test_a_mistake_is_named(load, text, complaint):
    with pytest.raises(FileError) as error:
        load(text)
    assert complaint in str(error.value)
