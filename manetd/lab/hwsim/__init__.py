"""Real daemons on the kernel's real Wi-Fi stack, with simulated radios under it.

The namespace lab does the staging, on a `medium` of mac80211_hwsim radios whose range is set by
`masks`. Where this kernel lacks the module, or we are not root, `remote` has the same code run in
a `guest`, booted from an `image` of Debian's kernel.
"""

from manetd.lab.hwsim.group_masks import check_link_count
from manetd.lab.hwsim.hwsim_medium import HwsimMedium
from manetd.lab.hwsim.radio_runs import BEYOND_MASKS, play_on_radios
from manetd.lab.media import RunOptions, refuse
from manetd.lab.record import Record
from manetd.lab.scenario import Scenario


def run(scenario: Scenario, options: RunOptions) -> Record:
    refuse("hwsim", scenario, options, "wifi", *BEYOND_MASKS)
    check_link_count(scenario)
    return play_on_radios("hwsim", HwsimMedium, scenario, options)
