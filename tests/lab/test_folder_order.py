"""What real daemons share imports no medium, and no other medium imports `netns`."""

from tests.test_imports import NAMES, ROOT, folders, pointing_up

ORDER = ["mobility", "scenario", "report", "sweep", "sim"]
ORDER += ["mesh", "traffic", "stage", "hwsim", "mininet_wifi", "netns", "ns3", "testbed", "bench"]


def test_no_folder_of_the_lab_imports_a_later_one():
    assert folders(ROOT / "lab") == set(ORDER)
    assert pointing_up(NAMES, "manetd.lab", [{folder} for folder in ORDER]) == []
