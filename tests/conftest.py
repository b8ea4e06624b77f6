"""Tests marked `kernel` or `root` get the rights that they need, or fail saying why they cannot."""

import os
import signal

import pytest

from manetd.lab.media import MediumError
from manetd.lab.mesh.privilege import acquire_privilege

_REFUSAL = pytest.StashKey[str]()
_STARTED_AS_ROOT = os.geteuid() == 0


def pytest_configure() -> None:
    # A shell's background job ignores Ctrl-C, and so would the labs that tests start and interrupt.
    signal.signal(signal.SIGINT, signal.default_int_handler)


def pytest_collection_finish(session: pytest.Session) -> None:
    # Now, because an ordinary user can get that right only before any test has made a thread.
    if any(item.get_closest_marker("kernel") for item in session.items):
        try:
            acquire_privilege()
        except MediumError as error:
            session.stash[_REFUSAL] = str(error)


def pytest_runtest_setup(item: pytest.Item) -> None:
    if item.get_closest_marker("root") and not _STARTED_AS_ROOT:
        pytest.fail("sshd and sudo need the real root: sudo scripts/test -m root", pytrace=False)
    if item.get_closest_marker("kernel") and _REFUSAL in item.session.stash:
        pytest.fail(item.session.stash[_REFUSAL], pytrace=False)
