"""manetd in Mininet-WiFi, which users bring themselves.

`Manet` puts daemons into anyone's Mininet-WiFi script. `mininet_medium` goes the other way, and has
Mininet-WiFi make the stations and radios for one of the lab's scenarios. Those radios are
mac80211_hwsim's, so this package builds on `lab.hwsim`.
"""

from functools import partial

from manetd.lab.hwsim.group_masks import check_link_count
from manetd.lab.hwsim.radio_runs import BEYOND_MASKS, play_on_radios
from manetd.lab.media import RunOptions, refuse
from manetd.lab.mininet_wifi.manet import Daemon, Manet
from manetd.lab.mininet_wifi.mininet_medium import MininetMedium, require_mininet_wifi
from manetd.lab.record import Record
from manetd.lab.scenario import Scenario

__all__ = ["Daemon", "Manet", "require_mininet_wifi", "run", "run_on_wmediumd"]


def run(scenario: Scenario, options: RunOptions) -> Record:
    refuse("mininet-wifi", scenario, options, "wifi", "80211g", *BEYOND_MASKS)
    check_link_count(scenario)
    require_mininet_wifi(wmediumd=False)
    medium = partial(MininetMedium, scenario, wmediumd=False)
    return play_on_radios("mininet-wifi", medium, scenario, options)


def run_on_wmediumd(scenario: Scenario, options: RunOptions) -> Record:
    refuse("wmediumd", scenario, options, "wifi", "80211g", *BEYOND_MASKS)
    require_mininet_wifi(wmediumd=True)
    medium = partial(MininetMedium, scenario, wmediumd=True)
    return play_on_radios("wmediumd", medium, scenario, options)
