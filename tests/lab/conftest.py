"""A mesh with static routes, and ways to break the programs that the lab starts."""

import os
from textwrap import dedent

import pytest

from manetd.lab.mesh import forked_daemon
from manetd.lab.mesh.routing_programs import StaticRoutes
from manetd.lab.netns import Mesh
from tests.lab.static_line import LINE


@pytest.fixture
def line():
    """A-B-C, with static routes."""
    with Mesh("ABC") as mesh:
        mesh.set_links(LINE)
        a, b, c = (station.address for station in mesh)
        routes = {"A": {c: b}, "B": {}, "C": {a: b}}
        mesh.start({name: StaticRoutes(hops) for name, hops in routes.items()})
        yield mesh


@pytest.fixture
def customize_python(tmp_path, monkeypatch):
    """Gives a function that has every new Python, the fork server included, run some code first."""

    def customize(code):
        (tmp_path / "sitecustomize.py").write_text(dedent(code))
        monkeypatch.setenv("PYTHONPATH", str(tmp_path), prepend=os.pathsep)

    monkeypatch.setattr(forked_daemon, "_server", None)
    yield customize
    if forked_daemon._server:
        forked_daemon._server.kill()


@pytest.fixture
def replace_program(tmp_path, monkeypatch):
    """Gives a function that puts a shell script in place of a program on the PATH."""

    def replace(name, script):
        (tmp_path / name).write_text(f"#!/bin/sh\n{script}\n")
        (tmp_path / name).chmod(0o755)

    monkeypatch.setenv("PATH", str(tmp_path), prepend=os.pathsep)
    return replace
