"""The tutorial, followed to the letter in a fresh copy of the checkout.

Its commands run in one shell, from `scripts/demo`, which really makes a venv and installs into it.
What the page shows after each command must be in that command's output, in that order.
"""

import os
import re
import shutil
import subprocess
from typing import NamedTuple

import pytest

from tests.pages import DOCS

PAGE = (DOCS / "tutorial.md").read_text()
NEEDED = ("manetd", "scripts", "README.md", "pyproject.toml", "setup.py")
MARK = "=== the next command ==="
NUMBER = r"(?<![\w.])[0-9]+(?:\.[0-9]+)?(?![\w.])"
"""One that stands alone, and so is no part of an address."""
EXACT = r"(?:hops=|ttl=|icmp_seq=|proto )[0-9]+|(?<![\w.=:-])0 lost|of [0-9]+|[0-9]+ of"
"""The numbers that every run gives alike. Times, losses and sequence numbers vary."""


class Step(NamedTuple):
    in_node: bool
    command: str
    shown: list[str]


def steps():
    text = "".join(re.findall(r"```console\n(.*?)```", PAGE, re.DOTALL))
    _, *parts = re.split(r"^(\$|\w#) (.*)\n", text, flags=re.MULTILINE)
    return [
        Step(prompt != "$", command, [line for line in shown.splitlines() if line != "..."])
        for prompt, command, shown in zip(parts[::3], parts[1::3], parts[2::3], strict=True)
    ]


def as_script(steps):
    """What is typed at a node's prompt becomes the input of the command before it."""
    script = "set -e\nexec 2>&1"
    for before, step in zip([None, *steps], steps, strict=False):
        if step.in_node and not before.in_node:
            script += " <<'TYPED'\nset -e"
        script += f"\necho '{MARK}'\n{step.command}" + "\nTYPED" * (step.command == "exit")
    return script + "\n"


def as_pattern(line):
    pieces = re.split(f"({EXACT}|{NUMBER}| \\.\\.\\.$)", " ".join(line.split()))
    return "".join(
        ".*" if piece == " ..." else "[0-9.e]+" if re.fullmatch(NUMBER, piece) else re.escape(piece)
        for piece in pieces
    )


def first_missing(shown, output):
    lines = (" ".join(line.split()) for line in output.splitlines())
    for wanted in shown:  # Each search goes on from where the last one ended.
        if not any(re.fullmatch(as_pattern(wanted), line) for line in lines):
            return wanted
    return None


@pytest.mark.parametrize(
    ("output", "matches"),
    [
        ("7.25 s 10.0.0.1   hops=2\nmore\nok 0 lost of 50", True),
        ("1.5 s 10.0.0.2 hops=2\nok 0 lost of 50", False),
        ("1.5 s 10.0.0.1 hops=3\nok 0 lost of 50", False),
        ("1.5 s 10.0.0.1 hops=2\nok 10 lost of 50", False),
        ("1.5 s 10.0.0.1 hops=2\nok 0 lost of 51", False),
        ("ok 0 lost of 50\n1.5 s 10.0.0.1 hops=2", False),
    ],
)
def test_only_times_and_counts_may_differ_from_the_page(output, matches):
    shown = ["1.5 s 10.0.0.1 hops=2", "ok 0 lost of 50"]
    assert (first_missing(shown, output) is None) == matches


@pytest.mark.kernel
@pytest.mark.timeout(600)
def test_each_command_prints_what_the_page_shows(tmp_path):
    for name in NEEDED:
        source = DOCS.parent / name
        (shutil.copytree if source.is_dir() else shutil.copy)(source, tmp_path / name)
    name, scenario = re.search(r"Save this as `(.*?)`.*?```toml\n(.*?)```", PAGE, re.S).groups()
    (tmp_path / name).write_text(scenario)
    script = as_script([*steps(), Step(False, "command -v manetd", [])])
    environment = {k: v for k, v in os.environ.items() if not k.startswith("PYTHON")}
    done = subprocess.run(
        ["bash", "-c", script],
        cwd=tmp_path,
        env=environment | {"SHELL": "/bin/sh"},
        stdin=subprocess.DEVNULL,
        stdout=subprocess.PIPE,
        text=True,
    )
    assert done.returncode == 0, done.stdout
    _, *outputs, program = done.stdout.split(f"{MARK}\n")
    assert program == f"{tmp_path}/.venv/bin/manetd\n"
    for step, output in zip(steps(), outputs, strict=True):
        assert first_missing(step.shown, output) is None, f"$ {step.command}\n{output}"
