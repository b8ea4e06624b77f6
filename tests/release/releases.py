"""The releases that today's code must stay compatible with, and the means to run their code."""

import compileall
import json
import os
import subprocess
import sys
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

RELEASES = [
    "cc7bfc0c5647103089f8c7ce10a6288ac382a400",
    "982d2ed8b84721230b4616a89d4283faed02a8e3",
    "0a4039ee93d83acec2b6a73c8c1b179752958a00",
    "15c63e8a3a8cfabb92d0d1ddbe000e868bd2bb86",
    "4c7c539201e990c5b1572973f10bf5e6b8b31fb2",
    "4e5ed22fb41cd50ac9bd1f0cb9f2ab86b4cd6a53",
    "ba7a8b0a32e27e763cf5a796fa53acb8ed8220e9",
    "5f536fec63bbbb1640f8b7ecb6ff4d830999bc1b",
]
"""Oldest first. Each is a whole commit hash, because a remote gives nothing for a short one."""

REPOSITORY = Path(__file__).parents[2]
_EXPORTED = ("manetd", "docs", "mininet-wifi", "README.md")
_PROBE = """
import importlib, json, sys
root, module, function, arguments = sys.argv[1:]
answer, sys.stdout = sys.stdout, sys.stderr
json.dump(getattr(importlib.import_module(module), function)(*json.loads(arguments)), answer)
for name, loaded in list(sys.modules.items()):
    if name.split(".")[0] == "manetd" and (file := vars(loaded).get("__file__")):
        assert file.startswith(root), f"{name} came from {file}, and not from {root}"
"""


class MissingRelease(Exception):
    """The repository cannot give a release's source."""


@dataclass(frozen=True)
class Version:
    """A source tree of manetd. Its code runs in other processes, so two versions never mix."""

    name: str
    root: Path

    @property
    def interpreter(self) -> list[str]:
        """The command for a Python that imports this version, whichever one is installed."""
        return ["env", f"PYTHONPATH={self.root}{os.pathsep}{REPOSITORY}", sys.executable, "-P"]

    def python(self, *arguments: object, cwd: Path | None = None) -> str:
        command = [*self.interpreter, *map(str, arguments)]
        done = subprocess.run(command, capture_output=True, text=True, cwd=cwd)
        assert done.returncode == 0, f"under {self.name}:\n{done.stdout}{done.stderr}"
        return done.stdout

    def manetd(self, *arguments: object, cwd: Path | None = None) -> str:
        return self.python("-m", "manetd", *arguments, cwd=cwd)

    def ask(self, probe: Callable[..., object], *arguments: object):
        """Call a function of `probes` under this version. Arguments and answer travel as JSON."""
        call = (probe.__module__, probe.__name__, json.dumps(arguments, default=str))
        return json.loads(self.python("-c", _PROBE, self.root / "manetd", *call))

    def modules(self) -> dict[str, Path]:
        files = sorted((self.root / "manetd").rglob("*.py"))
        dotted = (".".join(file.relative_to(self.root).with_suffix("").parts) for file in files)
        return dict(zip((name.removesuffix(".__init__") for name in dotted), files, strict=True))


TODAY = Version("today's code", REPOSITORY)


def export(commit: str, folder: Path, repository: Path = REPOSITORY) -> Version:
    """Unpack a commit into an empty folder. A shallow clone first gets it from its origin."""
    source = repository
    if _git(source, "cat-file", "-e", f"{commit}^{{commit}}").returncode:
        source = _fetch(commit, repository, folder / "history")
    archive = _git(source, "archive", commit, *_EXPORTED)
    if archive.returncode:
        raise MissingRelease(f"cannot export release {commit[:7]}: {archive.stderr.decode()}")
    subprocess.run(["tar", "-x", "-C", folder], input=archive.stdout, check=True)
    compileall.compile_dir(folder, quiet=2)  # Once, and not in each of the processes to come.
    return Version(commit[:7], folder)


def _fetch(commit: str, repository: Path, scratch: Path) -> Path:
    """Into a scratch repository, so that the clone stays as it is."""
    step = _git(repository, "remote", "get-url", "origin")
    if step.returncode == 0:
        origin = step.stdout.decode().strip()
        _git(repository, "init", "--bare", scratch)
        step = _git(repository, f"--git-dir={scratch}", "fetch", "--depth=1", origin, commit)
    if step.returncode:
        raise MissingRelease(
            f"release {commit[:7]} is not in the history of {repository}, and cannot be fetched "
            f"from its origin ({step.stderr.decode().strip()}). These tests need a clone with the "
            "whole history: run `git fetch --unshallow`."
        )
    return scratch


def _git(repository: Path, *arguments: object) -> subprocess.CompletedProcess[bytes]:
    command = ["git", "-C", str(repository), *map(str, arguments)]
    return subprocess.run(
        command, capture_output=True, env=os.environ | {"GIT_TERMINAL_PROMPT": "0"}
    )
