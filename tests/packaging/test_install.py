"""Installed as users install it, away from the checkout, manetd runs a shipped scenario."""

import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

pytestmark = [pytest.mark.kernel, pytest.mark.light, pytest.mark.timeout(600)]

CHECKOUT = Path(__file__).parents[2]
# Without git's own variables, which would point a nested git at the checkout.
ENVIRONMENT = {k: v for k, v in os.environ.items() if not k.startswith(("GIT_", "PYTHON"))}


def run(*command: object, cwd: Path, **variables: str) -> str:
    environment = ENVIRONMENT | variables
    done = subprocess.run(command, cwd=cwd, env=environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


@pytest.fixture(scope="module")
def repository(tmp_path_factory: pytest.TempPathFactory) -> Path:
    """The work tree as it stands, less what git ignores, in a repository of its own."""
    copy = tmp_path_factory.mktemp("repository")
    files = ("ls-files", "-z", "--cached", "--others", "--exclude-standard")
    for name in run("git", "-c", f"safe.directory={CHECKOUT}", *files, cwd=CHECKOUT).split("\0"):
        if (CHECKOUT / name).is_file():
            (copy / name).parent.mkdir(parents=True, exist_ok=True)
            shutil.copy(CHECKOUT / name, copy / name)
    author = ("-c", "user.name=Test", "-c", "user.email=test@example.invalid")
    run("git", "init", cwd=copy)
    run("git", "add", ".", cwd=copy)
    run("git", *author, "commit", "--no-verify", "--no-gpg-sign", "--message=Everything", cwd=copy)
    return copy


@pytest.fixture(scope="module")
def venv(tmp_path_factory: pytest.TempPathFactory) -> Path:
    """Shared, so that the dependencies are fetched once."""
    venv = tmp_path_factory.mktemp("venv")
    run(sys.executable, "-m", "venv", "--without-pip", venv, cwd=venv)
    return venv


@pytest.mark.parametrize("origin", ["wheel", "git"])
def test_an_install_runs_a_shipped_scenario(
    origin: str, repository: Path, venv: Path, tmp_path: Path
) -> None:
    requirement = f"git+{repository.as_uri()}"
    if origin == "wheel":
        run(
            sys.executable, "-m", "build", "--wheel", "--outdir", tmp_path, repository, cwd=tmp_path
        )
        [requirement] = tmp_path.glob("*.whl")
    pip = (sys.executable, "-m", "pip", "--python", venv / "bin/python")
    run(*pip, "uninstall", "--yes", "manetd", cwd=tmp_path)
    run(*pip, "install", "--no-compile", requirement, cwd=tmp_path)

    where = run(venv / "bin/python", "-c", "import manetd; print(manetd.__file__)", cwd=tmp_path)
    assert Path(where.strip()).is_relative_to(venv)
    assert (Path(where.strip()).parent / "lab/ns3/air_bridge.cc").is_file()
    report = json.loads(run(venv / "bin/manetd", "lab", "run", "warning", "--json", cwd=tmp_path))
    assert (report["medium"], report["passed"]) == ("netns", True)
    assert report["totals"]["delivered"] > 0


@pytest.mark.compiled
def test_a_compiled_install_gives_the_same_results(repository: Path, tmp_path: Path) -> None:
    run(sys.executable, "-m", "venv", "venv", cwd=tmp_path)
    python = tmp_path / "venv/bin/python"
    run(python, "-m", "pip", "install", repository, cwd=tmp_path, MANETD_COMPILE="1")
    where = run(python, "-c", "from manetd.protocol.node import node; print(node)", cwd=tmp_path)
    assert ".so'" in where

    for scenario in ("mobile", "cable-pull"):
        compare = ("-m", "manetd", "lab", "compare", scenario, "--seeds=2", "--json")
        assert run(python, *compare, cwd=tmp_path) == run(sys.executable, *compare, cwd=CHECKOUT)
