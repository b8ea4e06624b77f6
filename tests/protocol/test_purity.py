"""The protocol does no I/O, and imports point one way."""

import ast
from pathlib import Path

import pytest

import manetd

ROOT = Path(manetd.__file__).parent
PURE = {
    *("__future__", "collections", "dataclasses", "enum", "functools", "heapq", "ipaddress"),
    *("itertools", "math", "statistics", "struct", "typing", "hashlib", "hmac", "re"),
}
LAYERS = [
    {"wire"},
    {"protocol"},
    {"files"},
    {"linux", "sensors", "monitoring"},
    {"daemon"},
    {"lab"},
    {"cli"},
]


def imports(package):
    for path in sorted((ROOT / package).rglob("*.py")):
        for statement in ast.walk(ast.parse(path.read_text())):
            if isinstance(statement, ast.Import):
                yield from ((path.name, alias.name) for alias in statement.names)
            elif isinstance(statement, ast.ImportFrom):
                yield from ((path.name, f"{statement.module}.{a.name}") for a in statement.names)


@pytest.mark.parametrize("package", ["protocol", "wire"])
def test_the_core_imports_nothing_that_could_do_io_or_tell_the_time(package):
    impure = [
        (file, name)
        for file, name in imports(package)
        if name.split(".")[0] not in PURE | {"manetd"} and name != "random.Random"
    ]
    assert impure == []


@pytest.mark.parametrize("package", sorted(set().union(*LAYERS)))
def test_no_package_imports_one_above_it(package):
    level = next(number for number, layer in enumerate(LAYERS) if package in layer)
    above = set().union(*LAYERS[level + 1 :])
    found = [(file, name) for file, name in imports(package) if name.startswith("manetd.")]
    assert [(file, name) for file, name in found if name.split(".")[1] in above] == []
