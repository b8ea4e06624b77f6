"""A guest that fails, or a node that fails in one, is an error that names the cause."""

import pytest

from manetd.lab import media
from manetd.lab.hwsim import qemu_guest
from manetd.lab.hwsim.qemu_guest import Guest
from manetd.lab.media import MediumError, RunOptions
from manetd.lab.scenario import make_scenario

pytestmark = [pytest.mark.radios, pytest.mark.timeout(700)]


def test_a_daemon_that_cannot_start():
    scenario = make_scenario(duration=1, links=["A"])
    with pytest.raises(MediumError, match=r"(?s)in A ended with status 2.*--bogus"):
        media.run(scenario, "hwsim", RunOptions(flags=("--bogus",)))


def test_a_guest_that_cannot_boot(monkeypatch, tmp_path):
    """The kernel's stack trace follows the cause, and may be longer than what is quoted."""
    (tmp_path / "init").write_text("#!/busybox sh\necho no root file system\n")
    monkeypatch.setattr("manetd.lab.hwsim.guest_image._INIT", tmp_path / "init")
    monkeypatch.setattr(qemu_guest, "_KERNEL_OPTIONS", "console=ttyS0 quiet panic=-1")
    monkeypatch.setattr(qemu_guest, "LINES_QUOTED", 10)
    message = "(?s)the guest did not finish.*no root file system.*Kernel panic"
    with Guest() as guest, pytest.raises(MediumError, match=message):
        guest.run(["true"], print, timeout=600)


def test_a_guest_that_takes_too_long():
    with Guest() as guest, pytest.raises(MediumError, match=r"still busy after 0\.5 s"):
        guest.run(["sleep", "600"], print, timeout=0.5)
