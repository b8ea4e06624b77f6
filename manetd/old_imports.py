"""An import hook that serves the module paths in `moved_modules`.

- A module that merely moved is the same object under both paths.
- A module that was split, or whose path is now a package, is a `_Facade` over its successors.
- A package gives a moved module as an attribute, as it did once anything had imported that module.

Nothing is imported on behalf of an old path until a program uses it. A file that an upgrade left
behind at an old path is passed over.
"""

import sys
from collections.abc import Sequence
from functools import partial
from importlib import import_module
from importlib.machinery import ModuleSpec, PathFinder
from types import ModuleType
from typing import Any

from manetd.moved_modules import MOVED

_SUCCESSORS = {
    f"manetd.{old}": [f"manetd.{name}" for name in new.split()] for old, new in MOVED.items()
}
_PARENTS = {old.rpartition(".")[0] for old in _SUCCESSORS}


def install() -> None:
    # It goes first, so that it also sees the old paths at which there is still a file.
    if _FINDER not in sys.meta_path:
        sys.meta_path.insert(0, _FINDER)
    _add_old_names(sys.modules["manetd"])


class _Finder:
    def find_spec(
        self, name: str, path: Sequence[str] | None, target: ModuleType | None = None
    ) -> ModuleSpec | None:
        if name not in _SUCCESSORS and name not in _PARENTS:
            return None
        spec = PathFinder.find_spec(name, path)
        loader: Any = _StandInLoader()  # `importlib.abc.Loader` is slow to import.
        if spec and spec.loader and _is_current(spec):
            loader = _ExtendingLoader(spec)
        else:
            spec = ModuleSpec(name, None, is_package=name in _PARENTS)
        spec.loader = loader
        return spec


_FINDER = _Finder()


def _is_current(spec: ModuleSpec) -> bool:
    """Whether the file at an old path is today's, and not a leftover of an earlier release."""
    has_become_package = bool(spec.submodule_search_locations) and spec.name not in _PARENTS
    return has_become_package or spec.name in _SUCCESSORS.get(spec.name, [spec.name])


class _StandInLoader:
    """For an old path that has no file of its own."""

    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        name = module.__name__
        _add_old_names(module)
        if name not in _PARENTS and len(_SUCCESSORS[name]) == 1:
            sys.modules[name] = import_module(_SUCCESSORS[name][0])


class _ExtendingLoader:
    """Lets the usual loader run a file, be it source or compiled, and then adds the old names."""

    def __init__(self, spec: ModuleSpec) -> None:
        self._spec = spec
        self._usual: Any = spec.loader

    def __getattr__(self, name: str) -> Any:
        return getattr(self._usual, name)

    def exec_module(self, module: ModuleType) -> None:
        module.__loader__ = self._spec.loader = self._usual
        self._usual.exec_module(module)
        _add_old_names(module)


def _add_old_names(module: ModuleType) -> None:
    if module.__name__ in _SUCCESSORS:
        vars(module).setdefault("__replaced__", {})
        module.__class__ = _Facade
    else:
        vars(module).setdefault("__getattr__", partial(_moved_child, module.__name__))


def _moved_child(package: str, name: str) -> ModuleType:
    if f"{package}.{name}" not in _SUCCESSORS:
        raise AttributeError(f"module {package!r} has no attribute {name!r}")
    return import_module(f"{package}.{name}")


class _Facade(ModuleType):
    """Reads each name from the successors, and assigns it there too, so that patches take effect.

    Deleting a name undoes its assignment, since that is how `unittest.mock` ends a patch.
    """

    __replaced__: dict[str, object]
    """For each name that is assigned here for now, the value that the successors had before."""

    def __getattr__(self, name: str) -> Any:
        holders = _holders(self, name)
        return vars(holders[0])[name] if holders else _moved_child(self.__name__, name)

    def __setattr__(self, name: str, value: object) -> None:
        holders = _holders(self, name)
        if not holders:
            super().__setattr__(name, value)
            return
        if name not in vars(self):
            self.__replaced__[name] = vars(holders[0])[name]
        for module in (self, *holders):
            vars(module)[name] = value
        if name in self.__replaced__ and value is self.__replaced__[name]:
            del self.__replaced__[name], vars(self)[name]

    def __delattr__(self, name: str) -> None:
        if name in self.__replaced__:
            setattr(self, name, self.__replaced__[name])
        elif name in vars(self) or not _holders(self, name):
            super().__delattr__(name)

    def __dir__(self) -> list[str]:
        return sorted({*vars(self), *(name for each in _others(self) for name in vars(each))})

    @property
    def __all__(self) -> list[str]:
        return [name for name in dir(self) if not name.startswith("_")]


def _others(facade: ModuleType) -> list[ModuleType]:
    return [import_module(name) for name in _SUCCESSORS[facade.__name__] if name != facade.__name__]


def _holders(facade: ModuleType, name: str) -> list[ModuleType]:
    """The first successor that has this name, and the others in which it means the same."""
    # Importing a package's submodule gets and sets its name, and must not load its siblings.
    folders = vars(facade).get("__path__")
    if name.startswith("__") or (folders and PathFinder.find_spec(name, folders)):
        return []
    having = [module for module in _others(facade) if name in vars(module)]
    return [module for module in having if vars(module)[name] is vars(having[0])[name]]
