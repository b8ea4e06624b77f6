"""`manetd doctor --report`: what a bug report needs, as text with no key or password in it.

It is wanted when things are broken. So each section is gathered in a thread of its own, and one
that fails or hangs costs only the rest of that section.
"""

import json
import traceback
from collections.abc import Callable, Iterable, Iterator, Mapping
from concurrent.futures import wait
from functools import partial
from pathlib import Path
from typing import NamedTuple

from manetd.daemon.config.config_file import Config, load_config
from manetd.daemon.config.loaded_config import load_setup
from manetd.daemon.control.control_client import ControlError, ask, default_socket, find_socket
from manetd.daemon.doctor import examine, machine_facts
from manetd.daemon.doctor.finding import Finding
from manetd.daemon.doctor.redaction import WITHHELD, Redactor
from manetd.daemon.doctor.salvaged_config import SalvagedConfig
from manetd.files import FileError
from manetd.monitoring.event_records import as_text
from manetd.monitoring.worker_threads import start_thread

PATIENCE = 30.0
"""Seconds for all of the sections, which are gathered at once."""
MAX_SECTION = 50_000
"""Bytes."""

_COMMANDS = (
    "ip -statistics address",
    "ip -4 route show table all",
    "ip -4 rule",
    "ip -4 neighbour",
    "ip -4 netconf",
    "nft list ruleset",
    "iw dev",
    "iw reg get",
    "iw list",
)
_JOURNAL = "journalctl --unit=manetd@* --lines=300 --output=short-monotonic --all --no-pager"
_PREFACE = (
    "A report by `manetd doctor --report`. Keys, passwords, a battery command's arguments, and\n"
    f"whatever an error message quotes are replaced by {WITHHELD}. Names, addresses and positions\n"
    "are not, so read it before you publish it.\n"
)


class Report(NamedTuple):
    text: str
    findings: list[Finding]


def gather(path: Path | None, flags: Mapping[str, object]) -> Report:
    salvaged = SalvagedConfig(path, flags)
    redactor = Redactor(salvaged.secrets())
    try:
        config = load_config(path, flags)
    except FileError:
        config = salvaged.config()
    findings: list[Finding] = []
    start = partial(_Section, redactor)
    checks = start("Findings", partial(_examine, config, findings, redactor))
    sections = [
        start("Software and hardware", machine_facts.software),
        checks,
        start("Config", partial(_describe_config, salvaged, path, flags, redactor)),
        *(
            start(f"The daemon's {query}", partial(_ask_daemon, config, query))
            for query in ("status", "neighbors", "routes")
        ),
        start("The daemon's recent events", partial(_recent_events, config), is_log=True),
        start("The service's journal", partial(machine_facts.output_of, _JOURNAL), is_log=True),
        start("Drivers", machine_facts.drivers),
        start("Power supplies", machine_facts.power_supplies),
        *(start(command, partial(machine_facts.output_of, command)) for command in _COMMANDS),
        start("The kernel's log, on radios and power", machine_facts.kernel_log, is_log=True),
    ]
    wait([section.gathered for section in sections], PATIENCE)
    text = "\n".join([_PREFACE, *(section.text() for section in sections)])
    if not checks.is_whole:
        unfinished = Finding("doctor", "fail", "the checks did not finish", "see the report")
        return Report(text, [*findings, unfinished])
    return Report(text, findings)


class _Section:
    def __init__(
        self,
        redactor: Redactor,
        title: str,
        source: Callable[[], Iterable[str]],
        *,
        is_log: bool = False,
    ) -> None:
        """Of a log that is too long the end is kept, and of anything else the beginning."""
        self.is_whole = False
        self._redactor = redactor
        self._title = title
        self._is_log = is_log
        self._lines: list[str] = []
        self.gathered = start_thread(partial(self._gather, source))

    def _gather(self, source: Callable[[], Iterable[str]]) -> None:
        redact = self._redactor.log if self._is_log else self._redactor.text
        try:
            for line in source():
                self._lines.append(redact(line))
            self.is_whole = True
        except ControlError as error:
            self._lines.append(self._redactor.message(str(error)))
        except Exception:
            self._lines.append(self._redactor.message(traceback.format_exc()))

    def text(self) -> str:
        notes = [] if self.gathered.done() else [f"(not finished within {PATIENCE:g} s)"]
        body = "\n".join(self._lines).encode(errors="replace")
        if len(body) > MAX_SECTION:
            notes.append(f"({len(body) - MAX_SECTION:,} bytes are left out)")
            body = body[-MAX_SECTION:] if self._is_log else body[:MAX_SECTION]
        shown = "".join(
            char if char.isprintable() or char in "\t\n" else "?"
            for char in body.decode(errors="ignore")
        )
        return "\n".join([f"## {self._title}", shown or "(nothing)", *notes, ""])


def _examine(config: Config, findings: list[Finding], redactor: Redactor) -> Iterator[str]:
    for finding in examine(config):
        findings.append(finding)
        # What a battery's file or command gave may be quoted. Other checks quote only an SSID.
        text = redactor.message(finding.text) if finding.check == "battery" else finding.text
        yield f"{finding.verdict:4} {finding.check}: {text}"
        if finding.fix:
            yield f"     fix: {finding.fix}"


def _describe_config(
    salvaged: SalvagedConfig, path: Path | None, flags: Mapping[str, object], redactor: Redactor
) -> Iterator[str]:
    yield from salvaged.lines()
    try:
        load_setup(path, flags)
    except FileError as error:
        yield f"It is not valid: {redactor.message(str(error))}"
    else:
        yield "It is valid, and so are the files that it names."


def _ask_daemon(config: Config, query: str) -> Iterator[str]:
    answer = ask(_socket(config), query)
    if isinstance(answer, dict):
        return (f"{field}: {json.dumps(value)}" for field, value in answer.items())
    return map(json.dumps, answer)


def _recent_events(config: Config) -> Iterator[str]:
    return map(as_text, ask(_socket(config), "recent"))


def _socket(config: Config) -> Path:
    return config.socket or (
        default_socket(config.interface) if config.interface else find_socket()
    )
