"""What it means for today's answer to keep a release's promise: it may add, and nothing else."""

_POSITIONAL = ("POSITIONAL_ONLY", "POSITIONAL_OR_KEYWORD")


def assert_none(problems):
    """As `== []`, but a failure lists every one."""
    assert not problems, "\n".join(sorted(map(str, problems)))


def broken(old, new, place=""):
    """Each value of `old` that `new` lacks or has changed. A table may have gained keys."""
    if isinstance(old, dict) and isinstance(new, dict):
        gone = [f"{place}/{key} is gone" for key in old if key not in new]
        kept = (broken(old[key], new[key], f"{place}/{key}") for key in old if key in new)
        return gone + [problem for problems in kept for problem in problems]
    if isinstance(old, list) and isinstance(new, list) and len(old) == len(new):
        return broken(dict(enumerate(old)), dict(enumerate(new)), place)
    same = old == new and isinstance(old, bool) == isinstance(new, bool)
    return [] if same else [f"{place} was {old!r}, and is {new!r}"]


def shape(document):
    """The place and type of every value in a JSON document. The items of a list are merged."""
    if isinstance(document, dict):
        inner = {f"/{key}{rest}" for key, value in document.items() for rest in shape(value)}
        return {": object", *inner, *(f"/{key}" for key in document)}
    if isinstance(document, list):
        return {": list", *(f"[]{rest}" for item in document for rest in shape(item))}
    if document is None:
        return set()
    return {f": {'number' if type(document) in (int, float) else type(document).__name__}"}


def broken_calls(old, new):
    """Why a call that suited the old parameters may fail with the new ones, or mean another thing.

    Each is a list from `probes.interfaces.signatures`, or None for what is not callable.
    """
    if old is None or new is None:
        return [] if old == new else ["is no longer the same kind of thing"]
    problems = []
    by_name = {parameter["name"]: (place, parameter) for place, parameter in enumerate(new)}
    for place, before in enumerate(old):
        name, kind = before["name"], before["kind"]
        new_place, now = by_name.pop(name, (None, None))
        if now is None:
            problems.append(f"has lost `{name}`")
        elif now["kind"] not in (kind, "POSITIONAL_OR_KEYWORD"):
            problems.append(f"takes `{name}` in another way")
        elif kind in _POSITIONAL and new_place != place:
            problems.append(f"has moved `{name}`")
        elif before["default"] not in (None, now["default"]):
            problems.append(f"has another default for `{name}`")
    needed = (p for _, p in by_name.values() if p["default"] is None and "VAR_" not in p["kind"])
    return problems + [f"now needs `{parameter['name']}`" for parameter in needed]
