"""Reads the files that people write: config, scenarios, experiments and traces.

`text_decoding` turns bytes into text, `toml_file` turns text into tables, and `schema` turns tables
into typed dataclasses. Each fails with a `FileError`. Only the standard library is used, because
the daemon reads its config through this package on machines that have no compiler.
"""

from manetd.files.file_error import FileError, located, suggest
from manetd.files.schema import build, check_fields, convert, option
from manetd.files.text_decoding import decode_text, read_text
from manetd.files.toml_file import load, read_toml

__all__ = [
    "FileError",
    "build",
    "check_fields",
    "convert",
    "decode_text",
    "load",
    "located",
    "option",
    "read_text",
    "read_toml",
    "suggest",
]
