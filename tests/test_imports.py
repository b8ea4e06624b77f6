"""Imports point one way: between packages, between the core's layers, and never in a circle."""

import ast
from graphlib import CycleError, TopologicalSorter
from pathlib import Path

import pytest

import manetd
from tests.protocol.layers import LAYERS

PACKAGES = [
    {"wire"},
    {"protocol"},
    {"files"},
    {"linux", "sensors", "monitoring"},
    {"daemon"},
    {"lab"},
    {"cli"},
]
"""From the bottom up."""
PURE = {
    *("__future__", "collections", "dataclasses", "enum", "functools", "heapq", "ipaddress"),
    *("itertools", "math", "statistics", "struct", "typing", "hashlib", "hmac", "re"),
}


def imported_names(module, path):
    """All that a file imports, also under TYPE_CHECKING and inside functions."""
    package = module.split(".") if path.name == "__init__.py" else module.split(".")[:-1]
    for statement in ast.walk(ast.parse(path.read_text())):
        if isinstance(statement, ast.Import):
            yield from (alias.name for alias in statement.names)
        elif isinstance(statement, ast.ImportFrom):
            base = package[: len(package) - statement.level + 1] if statement.level else []
            source = ".".join(filter(None, [*base, statement.module]))
            yield from (f"{source}.{alias.name}" for alias in statement.names)


def read_package(root):
    """For each module, the names that it imports."""
    paths = {
        ".".join(path.relative_to(root.parent).with_suffix("").parts): path
        for path in sorted(root.rglob("*.py"))
    }
    paths = {name.removesuffix(".__init__"): path for name, path in paths.items()}
    return {module: set(imported_names(module, path)) for module, path in paths.items()}


def is_within(name, package):
    return f"{name}.".startswith(f"{package}.")


def module_graph(names):
    """For each module, those that its imports run. That includes the `__init__` of any package on
    the way that the module is not in itself."""

    def run_by(module, name):
        on_the_way = sorted((other for other in names if is_within(name, other)), key=len)
        return {p for p in on_the_way if p == on_the_way[-1] or not is_within(module, p)}

    return {
        module: {other for name in imported for other in run_by(module, name)} - {module}
        for module, imported in names.items()
    }


def find_circle(graph):
    try:
        TopologicalSorter(graph).prepare()
    except CycleError as error:
        return error.args[1]
    return None


def pointing_up(names, parent, order):
    """The imports among the children of `parent` that go to a later level of `order`."""
    levels = {f"{parent}.{child}": n for n, level in enumerate(order) for child in level}

    def level(name):
        return next((n for package, n in levels.items() if is_within(name, package)), -1)

    return [
        (module, name)
        for module, imported in names.items()
        for name in sorted(imported)
        if 0 <= level(module) < level(name)
    ]


ROOT = Path(manetd.__file__).parent
NAMES = read_package(ROOT)


def folders(path):
    return {init.parent.name for init in path.glob("*/__init__.py")}


def test_no_module_lies_on_a_circle_of_imports():
    assert find_circle(module_graph(NAMES)) is None


def test_no_package_imports_one_above_it():
    assert folders(ROOT) == set().union(*PACKAGES)
    assert pointing_up(NAMES, "manetd", PACKAGES) == []


def test_no_layer_of_the_core_imports_one_above_it():
    assert folders(ROOT / "protocol") == set(LAYERS)
    assert [path.name for path in (ROOT / "protocol").glob("*.py")] == ["__init__.py"]
    assert pointing_up(NAMES, "manetd.protocol", [{layer} for layer in LAYERS]) == []


@pytest.mark.parametrize("package", ["manetd.protocol", "manetd.wire"])
def test_the_core_imports_nothing_that_could_do_io_or_tell_the_time(package):
    impure = [
        (module, name)
        for module, imported in NAMES.items()
        for name in imported
        if is_within(module, package)
        and name.split(".")[0] not in PURE | {"manetd"}
        and name != "random.Random"
    ]
    assert impure == []


@pytest.mark.parametrize(
    "back",
    [
        "import top.high.b",
        "from top.high import b",
        "from ..high.b import thing",
        "if TYPE_CHECKING:\n    from top.high.b import Thing",
        "def later():\n    from top.high.b import thing",
        "from top.high.c import thing",  # It runs the package's __init__, which imports b.
    ],
)
def test_each_way_to_import_upward_is_caught(tmp_path, back):
    files = {"__init__": "", "low/__init__": "", "low/a": "", "high/c": ""}
    files |= {"high/__init__": "from top.high import b", "high/b": "from top.low import a"}

    def findings(changes):
        for name, text in (files | changes).items():
            path = tmp_path / "top" / f"{name}.py"
            path.parent.mkdir(parents=True, exist_ok=True)
            path.write_text(text)
        names = read_package(tmp_path / "top")
        return find_circle(module_graph(names)), pointing_up(names, "top", [{"low"}, {"high"}])

    assert findings({}) == (None, [])
    circle, upward = findings({"low/a": back})
    assert "top.low.a" in circle and upward[0][0] == "top.low.a"
