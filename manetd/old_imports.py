"""An import hook that serves the module paths in `moved_modules`.

A module that merely moved is the same object under both paths, so patching either patches both.
A module that was split, or whose path is now a package, looks each name up in its successors.
"""

import sys
from collections.abc import Callable, Sequence
from importlib import import_module
from importlib.machinery import ModuleSpec, PathFinder, SourceFileLoader
from types import ModuleType
from typing import Any

from manetd.moved_modules import MOVED

_ROOT = "manetd."


def successors(old_path: str) -> list[str]:
    """The modules that now hold what was in this one. Empty if it has not moved."""
    found = MOVED.get(old_path.removeprefix(_ROOT), "") if old_path.startswith(_ROOT) else ""
    return [_ROOT + name for name in found.split()]


def install() -> None:
    # It goes first, so that it also sees the old paths that are now packages.
    sys.meta_path.insert(0, _Finder())


class _Finder:
    def find_spec(
        self, name: str, path: Sequence[str] | None, target: ModuleType | None = None
    ) -> ModuleSpec | None:
        if not successors(name):
            return None
        spec = PathFinder.find_spec(name, path)
        if spec and spec.origin and spec.submodule_search_locations:
            spec.loader = _PackageLoader(name, spec.origin)
            return spec
        # A file that an upgrade left behind at the old path is passed over.
        return ModuleSpec(name, _AliasLoader(name, ""))


class _AliasLoader(SourceFileLoader):
    def exec_module(self, module: ModuleType) -> None:
        first, *others = successors(self.name)
        if others:
            vars(module)["__getattr__"] = _looking_in_successors(self.name)
        else:
            sys.modules[self.name] = import_module(first)


class _PackageLoader(SourceFileLoader):
    def exec_module(self, module: ModuleType) -> None:
        super().exec_module(module)
        find = _looking_in_successors(self.name)

        def unless_submodule(name: str) -> Any:
            # `from package import submodule` asks here first, and must not load its siblings.
            if PathFinder.find_spec(f"{self.name}.{name}", module.__path__):
                raise AttributeError(f"module {self.name}.{name} is not imported yet")
            return find(name)

        vars(module)["__getattr__"] = unless_submodule


def _looking_in_successors(old_path: str) -> Callable[[str], Any]:
    def find(name: str) -> Any:
        if name == "__all__":  # For `from old_path import *`.
            modules = map(import_module, successors(old_path))
            return [each for module in modules for each in vars(module) if each[0] != "_"]
        for successor in () if name.startswith("__") else successors(old_path):
            if hasattr(module := import_module(successor), name):
                return getattr(module, name)
        raise AttributeError(f"module {old_path!r} has no attribute {name!r}")

    return find
