"""The key file: one key to a line, as 64 hexadecimal digits. No message ever quotes a line."""

import os
import re
import secrets
from pathlib import Path

from manetd.files import FileError, located, read_text
from manetd.wire.hmac_trailer import MAX_KEYS

KEY_BYTES = 32
MAX_FILE_BYTES = 65536
_HEADING = "# manetd keys, one to a line. A message gets an HMAC for each; any one may verify it.\n"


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
    try:
        if add:
            _add_key(path)
        else:
            _create(path, _HEADING)
    except FileExistsError:
        problem = "already exists; to add a new key to it, use --add"
        raise FileError(problem, file=str(path)) from None
    except OSError as error:
        raise FileError(f"cannot be written: {error.strerror}", file=str(path)) from None


def _add_key(path: Path) -> None:
    """Writes a copy and renames it, so that a full disk cannot destroy the existing keys."""
    if len(read_keys(path)) == MAX_KEYS:
        raise FileError(f"holds {MAX_KEYS} keys already; remove an old one", file=str(path))
    path, old = path.resolve(), path.stat()
    draft = path.with_name(f".{path.name}.{secrets.token_hex(4)}")
    try:
        _create(draft, read_text(path, MAX_FILE_BYTES).rstrip("\n") + "\n")
        os.chown(draft, old.st_uid, old.st_gid)
        draft.chmod(old.st_mode)
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)


def _create(path: Path, text: str) -> None:
    """A new file that holds `text`, and then a new key."""
    descriptor = os.open(path, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o600)
    with open(descriptor, "w", encoding="utf-8") as file:
        print(text + secrets.token_hex(KEY_BYTES), file=file, flush=True)
        os.fsync(descriptor)
