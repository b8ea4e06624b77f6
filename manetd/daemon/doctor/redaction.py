"""Takes keys, passwords and tokens out of the text of a bug report.

Knowing today's secrets is not enough. A log also holds the errors about earlier config files, and
those quote whatever was typed, such as a password under a key that does not exist. So an error
message loses all that it quotes, whatever that is.
"""

import json
import re
from collections.abc import Iterable

WITHHELD = "<withheld>"
SHORTEST_SECRET = 4
"""To blank out every use of a shorter word would wreck the report, and give the word away."""

# What each pattern matches is withheld, apart from its first group.
_IN_ANY_TEXT = (
    re.compile(r"()[0-9a-fA-F]{32,}"),  # a key, or much of one
    re.compile(r"(://)\S+(?=@)"),  # a login in a URL
    re.compile(r"((?:password|passwd|secret|token)=)[^\s\"]+", re.IGNORECASE),
)
_IN_MESSAGES = (
    re.compile(r"""()(?<!\w)['"](?:.*(?:['"]|\.\.\.)|.*)"""),  # from the first quote to the last
    re.compile(r"(must be (?:text|a path)[\w ]*, not )[^;]+"),  # a number, which is not quoted
    re.compile(r"^((?:Error: )?+)[^/].*(?=: cannot be read|: gives no PEM)"),  # given as a path
    re.compile(r"(cannot run [^\s=:]+[ =]).*"),  # a command that was written for a shell
)
_TRACEBACK_FRAME = re.compile(r'\s*File "[^"]+", line \d+, in \S+')
_JOURNAL_PREFIX = re.compile(r"(?:\[[ \d.]+\] [^:]*: )?")
_EVENT = re.compile(r'\{"event": |\d{4}-\d\d-\d\d \S+ (?:debug|info|warning|error) ')
_JSON_STRING = re.compile(r'"(?:[^"\\]|\\.)*+"?')


class Redactor:
    def __init__(self, secrets: Iterable[str]) -> None:
        known = sorted({s for s in secrets if len(s) >= SHORTEST_SECRET}, key=len, reverse=True)
        words = (re.compile(rf"()(?<!\w){re.escape(secret)}(?!\w)") for secret in known)
        self._patterns = (*words, *_IN_ANY_TEXT)

    def text(self, text: str) -> str:
        """Without the known secrets, or anything that has the form of one."""
        return _without(self._patterns, text)

    def message(self, text: str) -> str:
        """For an error message or a traceback: also without the input that it repeats."""
        lines = (
            line if _TRACEBACK_FRAME.fullmatch(line) else _without(_IN_MESSAGES, line)
            for line in text.split("\n")
        )
        return self.text("\n".join(lines))

    def log(self, text: str) -> str:
        """For events in either log format, among whatever else the journal has of the service."""
        return "\n".join(map(self._log_line, text.split("\n")))

    def _log_line(self, line: str) -> str:
        rest = _JOURNAL_PREFIX.sub("", line, count=1)
        prefix = line.removesuffix(rest)
        if _EVENT.match(rest):  # Its own quotes delimit fields, each of which may be a message.
            return self.text(prefix + _JSON_STRING.sub(self._field, rest))
        return prefix + self.message(rest)

    def _field(self, literal: re.Match[str]) -> str:
        try:
            return json.dumps(self.message(json.loads(literal[0])))
        except ValueError:  # The line was cut short.
            return WITHHELD


def _without(patterns: Iterable[re.Pattern[str]], text: str) -> str:
    for pattern in patterns:
        text = pattern.sub(rf"\1{WITHHELD}", text)
    return text
