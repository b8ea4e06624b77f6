"""The saved sequence number: a bad file or a full disk must not hold routing up."""

import errno
import json
import os
from pathlib import Path
from unittest.mock import Mock

import pytest

from manetd.daemon.saved_state import SavedState
from tests.linux.bench import US, until


async def test_the_latest_number_is_saved(tmp_path: Path) -> None:
    state = SavedState(tmp_path / "new", US, Mock())
    assert state.load() is None
    state.save(1)
    state.save(2000)
    await until(lambda: state.load() == 2000)
    assert json.loads(state.path.read_text()) == {"version": 1, "sequence": 2000}
    assert os.listdir(tmp_path / "new") == ["10.9.0.1.json"]


@pytest.mark.parametrize(
    "text",
    ["", "[" * 9999, "7", '{"version": 2, "sequence": 7}', '{"version": 1, "sequence": -1}'],
    ids=lambda text: text[:32],
)
def test_bad_state_is_reported_and_ignored(tmp_path: Path, text: str) -> None:
    state = SavedState(tmp_path, US, report := Mock())
    state.path.write_text(text)
    assert state.load() is None
    assert report.call_args.args == ("state_unreadable",)


async def test_a_full_disk_leaves_no_stale_number(
    tmp_path: Path, monkeypatch: pytest.MonkeyPatch
) -> None:
    state = SavedState(tmp_path, US, report := Mock())
    state.path.write_text('{"version": 1, "sequence": 7}')
    monkeypatch.setattr(os, "fsync", Mock(side_effect=OSError(errno.ENOSPC, "full")))
    state.save(2000)
    await until(lambda: report.called)
    assert report.call_args.args == ("state_unwritable",)
    assert os.listdir(tmp_path) == []
