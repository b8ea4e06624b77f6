"""The outcomes of trials on ns-3, a file to each, so that a later call can go on from them.

A file's name ends in a digest of all that decides its outcome, so old figures never mix with new.
Several calls may share the folder.
"""

import json
import os
import re
from dataclasses import asdict, dataclass
from hashlib import sha256
from pathlib import Path
from typing import TypeAlias

Figures: TypeAlias = dict[str, float]


@dataclass(frozen=True)
class Outcome:
    figures: Figures | None = None
    """None until a run has counted."""
    void_runs: int = 0
    problem: str = ""
    """Why the last attempt gave no figures."""


class AirJournal:
    """Without a folder it keeps nothing."""

    def __init__(self, folder: Path | None) -> None:
        self._folder = folder
        if folder:
            folder.mkdir(parents=True, exist_ok=True)

    def get(self, name: str, facts: object) -> Outcome:
        if self._folder is None:
            return Outcome()
        try:
            return Outcome(**json.loads((self._folder / _file_name(name, facts)).read_bytes()))
        except (FileNotFoundError, ValueError, TypeError):
            return Outcome()  # If the file is damaged, the trial is simply played again.

    def put(self, name: str, facts: object, outcome: Outcome) -> None:
        if self._folder:
            draft = self._folder / f"{os.getpid()}.new"
            draft.write_text(json.dumps(asdict(outcome)) + "\n")
            draft.replace(self._folder / _file_name(name, facts))


def _file_name(name: str, facts: object) -> str:
    digest = sha256(json.dumps(facts, sort_keys=True).encode()).hexdigest()[:16]
    return "_".join([*re.findall(r"[\w-]+", name), digest]) + ".json"
