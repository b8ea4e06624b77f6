"""The key file: one key to a line, as 64 hexadecimal digits. No message ever quotes a line."""

import os
import re
import secrets
from pathlib import Path

from manetd.files import FileError, located, read_text
from manetd.wire.seal import MAX_KEYS

KEY_BYTES = 32
MAX_FILE_BYTES = 65536
_HEADING = "# manetd keys, one to a line. Messages are sealed with all, and taken with any.\n"


def read_keys(path: Path) -> tuple[bytes, ...]:
    keys: dict[bytes, None] = {}
    with located(file=path):
        for number, line in enumerate(read_text(path, MAX_FILE_BYTES).split("\n"), 1):
            if not (text := line.partition("#")[0].strip()):
                continue
            if not re.fullmatch(r"[0-9a-fA-F]{64}", text):
                problem = "is not 64 hexadecimal digits; make a key with manetd keygen"
                raise FileError(problem, f"line {number}")
            keys[bytes.fromhex(text)] = None
        if not 1 <= len(keys) <= MAX_KEYS:
            raise FileError(f"must hold 1 to {MAX_KEYS} keys, not {len(keys)}")
    return tuple(keys)


def write_key(path: Path, *, add: bool) -> None:
    """Make a file that only its owner can read, or add a key to one."""
    old = read_keys(path) if add else ()
    if len(old) == MAX_KEYS:
        raise FileError(f"holds {MAX_KEYS} keys already; remove an old one", file=str(path))
    text = read_text(path, MAX_FILE_BYTES).rstrip("\n") + "\n" if add else _HEADING
    flags = os.O_WRONLY | (os.O_TRUNC if add else os.O_CREAT | os.O_EXCL)
    try:
        with open(os.open(path, flags, 0o600), "w", encoding="utf-8") as file:
            print(text + secrets.token_hex(KEY_BYTES), file=file, flush=True)
            os.fsync(file.fileno())
    except FileExistsError:
        raise FileError(
            "exists; to put a new key beside its own, use --add", file=str(path)
        ) from None
    except OSError as error:
        raise FileError(f"cannot be written: {error.strerror}", file=str(path)) from None
