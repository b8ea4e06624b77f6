"""One line of an ns-2 script: a move, some other Tcl, or a mistake.

    $node_(0) set X_ 12.5
    $ns_ at 2.0 "$node_(0) setdest 150.0 80.0 4.2"

The Tcl is only matched, never run. As in ns-3, a node is whatever has a number in parentheses, and
the quotes are optional. ns-3 passes over a move that it cannot read. Here that is an error, since
skipping it would leave a node in the wrong place.
"""

import re
from typing import NamedTuple

from manetd.files import FileError
from manetd.files.file_error import quote
from manetd.lab.mobility.trace_text import parse_number

_MAX_WORDS = 12
"""More than any move has."""
_NUMBERED = re.compile(r"[^()]*\(\+?(\d{1,9})\)[^()]*")
_MOVES_SOMETHING = re.compile(r"\$[^\s$]*+\s++(setdest\b|set\s++[XY]_\s++[^\]])")
# What else scripts ask of a node. These are listed, so that a misspelt move is not taken for one.
_LEAVES_IN_PLACE = re.compile(
    r"(random-motion 0|set [a-z]\w+_|reset|start|stop|on|off|startup|shutdown|radius|topography|id"
    r"|node-addr|attach|detach|agent|base-station|namattach|nodetrace|color|shape|label(-\w+)?"
    r"|(add|delete|log|dump|unset|set|get)-[\w-]+|(set|add)energy\w*|energy)( .*)?"
)


class Move(NamedTuple):
    time: float
    node: int
    verb: str
    """`setdest`, or the coordinate that is set: `X_`, `Y_` or `Z_`."""
    values: tuple[float, ...]


def split_command(line: str) -> tuple[str, list[str]]:
    """The time at which the line's command runs, and that command's first few words."""
    match line.split(None, _MAX_WORDS):
        case ["$ns_" | "$ns", "at", time, *words]:
            return time, " ".join(words).strip('"{}; ').split(None, _MAX_WORDS)
    return "0", line.rstrip("; \t").split(None, _MAX_WORDS)


def node_number(word: str) -> int:
    if not (found := _NUMBERED.fullmatch(word)):
        raise FileError(
            f"{quote(word)} does not give its node's number, as $node_(7) does; "
            "write out any variable or loop, and export from SUMO without --orig-ids"
        )
    return int(found[1])


def parse_time(text: str) -> float:
    if (time := parse_number(text)) < 0:
        raise FileError("a time cannot be negative")
    return time


def parse_move(line: str) -> Move | None:
    """None for Tcl that moves no node."""
    if "$god_" in line and "(" not in line:  # Most lines from setdest, so worth a short cut.
        return None
    time, words = split_command(line)
    match words:
        case [node, "setdest", x, y, speed]:
            values = (parse_number(x), parse_number(y), parse_number(speed))
            if values[2] < 0:
                raise FileError("a speed cannot be negative")
            return Move(parse_time(time), node_number(node), "setdest", values)
        case [node, "set", "X_" | "Y_" | "Z_" as axis, value] if "$" in node or "(" in node:
            return Move(parse_time(time), node_number(node), axis, (parse_number(value),))
        case [_, "setdest", _, _, _, _]:
            # BonnMotion's fourth value is a height before the speed, or a status after it.
            raise FileError(
                "setdest has four values; give BonnMotion's own .movements.gz file, "
                "or for DisasterArea convert it with `bm NSFile -d`"
            )
    if _is_unknown_to_nodes(words) or _MOVES_SOMETHING.search(line):
        raise FileError(
            f"{quote(line)} is neither `$node_(N) set X_ VALUE` "
            'nor `$ns_ at TIME "$node_(N) setdest X Y SPEED"`'
        )
    return None


def _is_unknown_to_nodes(words: list[str]) -> bool:
    if not words or words[0].partition("(")[0] != "$node_":
        return False
    return not _LEAVES_IN_PLACE.fullmatch(" ".join(words[1:]))
