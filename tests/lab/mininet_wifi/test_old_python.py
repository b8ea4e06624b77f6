"""The helper and the examples keep to what Mininet-WiFi's VM has: Python 3.8, and no manetd."""

import ast
import subprocess
import sys
from pathlib import Path

import pytest
import vermin

from manetd.lab import mininet_wifi
from manetd.lab.mininet_wifi import manetd_wifi
from manetd.protocol.base.schemes import SCHEMES, settings_for
from tests.lab.mininet_wifi.stand_ins import HELPER
from tests.test_imports import imported_names

SCRIPTS = sorted(HELPER.parent.glob("*.py"))
FROM_MININET = {"mininet", "mn_wifi"}
NEWER_METHODS = {"removeprefix", "removesuffix", "is_relative_to", "with_stem", "bit_count"}
"""vermin knows these only where it can tell the type of what they are called on."""


def least_python(source):
    """It goes by the modules, functions and keywords used, which the grammar does not show."""
    if NEWER_METHODS & {getattr(node, "attr", "") for node in ast.walk(ast.parse(source))}:
        return (3, 9)
    return max(version or (0, 0) for version in vermin.detect(source))


@pytest.mark.parametrize("script", SCRIPTS, ids=lambda script: script.name)
def test_grammar_and_library_calls_are_those_of_3_8(script):
    ast.parse(script.read_text(), feature_version=(3, 8))
    assert least_python(script.read_text()) <= (3, 8)


@pytest.mark.parametrize(
    "source", ["import tomllib", "f().removeprefix('')", "from typing import Self", "{} | {}"]
)
def test_newer_library_calls_would_be_noticed(source):
    assert least_python(source) > (3, 8)


@pytest.mark.parametrize("script", SCRIPTS, ids=lambda script: script.name)
def test_imports(script):
    packages = {name.split(".")[0] for name in imported_names("script", script)}
    others = set() if script == HELPER else FROM_MININET | {each.stem for each in SCRIPTS}
    assert packages - others <= sys.stdlib_module_names


def test_the_file_works_alone(tmp_path):
    (tmp_path / HELPER.name).write_bytes(HELPER.read_bytes())
    code = "import manetd_wifi, sys; manetd_wifi.Manet; assert 'manetd' not in sys.modules"
    subprocess.run([sys.executable, "-S", "-E", "-c", code], cwd=tmp_path, check=True)


def test_the_package_runs_the_same_file():
    assert Path(manetd_wifi.__file__).samefile(HELPER)
    assert issubclass(mininet_wifi.Manet, manetd_wifi.Manet)


def test_auto_is_still_the_only_scheme_that_needs_no_overhearing_to_help():
    """The helper cannot ask, and goes by the name when it turns overhearing off on wmediumd."""
    assert [name for name in SCHEMES if settings_for(name).volunteer] == ["auto"]
