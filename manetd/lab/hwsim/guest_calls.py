"""Calls a function wherever simulated radios can be had: here, or else in a guest.

The call and its outcome cross as pickles in the shared folder. Progress comes over the console.
"""

import json
import pickle
import sys
from collections import deque
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import TypeAlias, TypeVar

from manetd.lab.hwsim.hwsim_medium import radios_are_here
from manetd.lab.hwsim.qemu_guest import LINES_QUOTED, Guest
from manetd.lab.media import MediumError

T = TypeVar("T")
Progress: TypeAlias = Callable[[float | None, str], None]

_MARK = "progress "
_ANSWER = f"import {__name__} as calls; calls.answer()"


def with_radios(
    job: Callable[[Progress], T], progress: Progress, timeout: float, *, interactive: bool = False
) -> T:
    """`job` and its result must be fit to pickle.

    A guest is given `timeout` seconds, unless it is `interactive`: then it has the terminal.
    """
    if radios_are_here():
        return job(progress)
    last_lines: deque[str] = deque(maxlen=LINES_QUOTED)

    def on_line(line: str) -> None:
        if line.startswith(_MARK):
            progress(*json.loads(line.removeprefix(_MARK)))
        else:
            last_lines.append(line)

    with Guest(lambda message: progress(None, message)) as guest:
        (guest.share / "call").write_bytes(pickle.dumps(job))
        command = [sys.executable, "-c", _ANSWER, str(guest.share), "" if interactive else _MARK]
        if status := guest.visit(command) if interactive else guest.run(command, on_line, timeout):
            headline = f"the lab failed in the guest, with status {status}"
            raise MediumError("\n  ".join([headline, *last_lines]))
        outcome: T | MediumError = pickle.loads((guest.share / "outcome").read_bytes())
    if isinstance(outcome, MediumError):
        raise outcome
    return outcome


def answer() -> None:
    """The guest's side."""
    share, mark = Path(sys.argv[1]), sys.argv[2]
    try:
        if not radios_are_here():
            raise MediumError("the guest's kernel cannot load mac80211_hwsim")
        outcome = pickle.loads((share / "call").read_bytes())(partial(_say, mark))
    except MediumError as error:
        outcome = error
    (share / "outcome").write_bytes(pickle.dumps(outcome))


def _say(mark: str, time: float | None, message: str) -> None:
    if message:  # a console is slow, so the mere passing of time is left out
        print(mark + json.dumps([time, message]) if mark else message, flush=True)
