"""What modules, classes and commands look like from outside."""

import inspect
import re
from importlib import import_module


def missing_names(names_by_module):
    """Each `module.name` that cannot be imported."""
    return [
        f"{path}.{name}"
        for path, names in names_by_module.items()
        for module in [import_module(path)]
        for name in names
        if not hasattr(module, name)
    ]


def exported(paths):
    return {path: list(import_module(path).__all__) for path in paths}


def signatures(names_by_module):
    """The parameters of each callable and of each public member of a class, by dotted name.

    `Class.member` asks for that member alone. What is not callable has None.
    """
    found = {}
    for path, names in names_by_module.items():
        for name in names:
            name, _, member = name.partition(".")
            thing = getattr(import_module(path), name)
            if not member:
                found[f"{path}.{name}"] = parameters_of(thing)
            for each in [member] if member else _members(thing):
                found[f"{path}.{name}.{each}"] = _member(thing, each)
    return found


def _members(thing):
    ours = [cls for cls in getattr(thing, "__mro__", ()) if cls.__module__.startswith("manetd.")]
    special = ("__enter__", "__exit__", "__getitem__", "__iter__", "__len__", "__call__")
    names = {name for cls in ours for name in (*vars(cls), *vars(cls).get("__annotations__", ()))}
    return sorted(name for name in names if not name.startswith("_") or name in special)


def _member(cls, name):
    if not hasattr(cls, name) and name not in _members(cls):
        raise AttributeError(f"{cls.__name__} has no {name}")
    return parameters_of(getattr(cls, name, None))


def parameters_of(thing):
    if not (inspect.isclass(thing) or (inspect.isroutine(thing) and callable(thing))):
        return None
    try:
        parameters = inspect.signature(thing).parameters.values()
    except ValueError:  # Such as an exception that has no constructor of its own.
        return []
    return [{"name": p.name, "kind": p.kind.name, "default": _default(p)} for p in parameters]


def _default(parameter):
    if parameter.default is parameter.empty:
        return None
    if type(parameter.default) in (int, float):
        return float(parameter.default)
    if callable(parameter.default):
        return "a callable"
    text = repr(parameter.default).replace(import_module("manetd").__path__[0], "manetd")
    return re.sub(r" at 0x\w+", "", text)


def commands():
    """The whole command line: each command's arguments and flags, and what each of them takes."""
    import click

    from manetd.cli import main

    def describe(command, context):
        flags, arguments = {}, []
        for parameter in command.get_params(context):
            info = parameter.to_info_dict()
            form = {key: str(info.get(key)) for key in ("nargs", "multiple", "is_flag", "default")}
            form["optional"] = {} if info["required"] else {"yes": True}
            form["choices"] = dict.fromkeys(info["type"].get("choices", ()), True)
            if isinstance(parameter, click.Argument):
                arguments.append(form)
            else:
                flags |= dict.fromkeys([*info["opts"], *info["secondary_opts"]], form)
        names = command.list_commands(context) if isinstance(command, click.Group) else []
        below = {name: describe(command.get_command(context, name), context) for name in names}
        return {"flags": flags, "arguments": dict(enumerate(arguments)), "commands": below}

    return describe(main, main.make_context("manetd", [], resilient_parsing=True))


def vocabulary():
    """The level of each event, and the names of drops, schemes and messages."""
    from manetd.daemon.vocabulary import DAEMON_EVENTS
    from manetd.protocol.schemes import SCHEMES
    from manetd.protocol.vocabulary import EVENTS, Drop
    from manetd.wire.codec import KINDS

    return {
        "events": {name: kind.level for name, kind in (EVENTS | DAEMON_EVENTS).items()},
        "drops": {reason.name: reason.value for reason in Drop},
        "schemes": dict.fromkeys(SCHEMES, True),
        "messages": {cls.__name__: kind for cls, kind in KINDS.items()},
    }


def event_fields():
    """The fields of the events that three shipped scenarios cause in the simulator, by event."""
    from manetd.lab.scenario import load_scenario
    from manetd.lab.sim import Simulation

    fields = {}
    for name in ("handover", "warning", "relay-off"):
        for event in Simulation(load_scenario(name)).run().events:
            fields.setdefault(event.event, []).append(event.fields)
    return fields
