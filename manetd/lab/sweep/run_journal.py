"""The results so far, a line of JSON to a run, so that a sweep can be interrupted and resumed.

A run is known by a digest of all that decides its result: the scenario, its trace and activity
file, the seed, the medium, a testbed's hosts and manetd's own source. Widening a sweep therefore
runs only what is new, while changing the protocol runs everything again, and old figures never mix
with new.
"""

import json
from functools import cache
from hashlib import file_digest, sha256
from pathlib import Path
from typing import Any

import manetd
from manetd.lab.scenario.scenario_loader import trace_files
from manetd.lab.sweep.experiment_file import Job


@cache
def source_digest() -> str:
    digest = sha256()
    for path in sorted(Path(manetd.__file__).parent.rglob("*.py")):
        digest.update(path.read_bytes())
    return digest.hexdigest()


class Journal:
    def __init__(self, path: Path) -> None:
        self._path = path
        self._results: dict[str, dict[str, Any]] = {}
        self._traces: dict[Path, str] = {}
        with path.open("a+b") as file:
            file.seek(0)
            line = b"\n"
            for line in file:
                self._take(line)
            if not line.endswith(b"\n"):
                file.write(b"\n")

    def get(self, job: Job) -> dict[str, Any] | None:
        return self._results.get(self._key(job))

    def add(self, job: Job, result: dict[str, Any]) -> None:
        with self._path.open("a", encoding="utf-8") as file:
            file.write(json.dumps({"key": self._key(job), "result": result}) + "\n")

    def _take(self, line: bytes) -> None:
        try:
            entry = json.loads(line)
            self._results[entry["key"]] = dict(entry["result"])
        except (ValueError, KeyError, TypeError):
            return  # Torn by a crash. Its run is simply made again.

    def _key(self, job: Job) -> str:
        facts = [source_digest(), job.medium, job.seed, job.table]
        facts += map(self._file_digest, trace_files(job.table, job.path).values())
        if job.hosts:
            facts += [str(job.hosts.inventory.absolute()), job.hosts.limit, job.hosts.links]
        return sha256(json.dumps(facts, sort_keys=True).encode()).hexdigest()

    def _file_digest(self, path: Path) -> str:
        if path not in self._traces:
            with path.open("rb") as file:
                self._traces[path] = file_digest(file, "sha256").hexdigest()
        return self._traces[path]
