"""The `hwsim` medium: real daemons on the kernel's Wi-Fi stack, with simulated radios under it.

`hwsim_medium` makes mac80211_hwsim radios in one IBSS, and `group_masks` sets who hears whom.
Where this kernel lacks the module, or we are not root, `guest_calls` runs the same code in a
`qemu_guest`, which boots a `guest_image` of Debian's kernel.
"""

from manetd.lab.hwsim.group_masks import check_link_count
from manetd.lab.hwsim.hwsim_medium import HwsimMedium
from manetd.lab.hwsim.radio_runs import BEYOND_MASKS, play_on_radios
from manetd.lab.media import RunOptions, refuse
from manetd.lab.record import Record
from manetd.lab.scenario import Scenario


def run(scenario: Scenario, options: RunOptions) -> Record:
    refuse("hwsim", scenario, options, "wifi", "80211g", *BEYOND_MASKS)
    check_link_count(scenario)
    return play_on_radios("hwsim", HwsimMedium, scenario, options)
