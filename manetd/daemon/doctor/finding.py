"""What one check found. The field names are those of the JSON form."""

from dataclasses import dataclass
from typing import Literal


@dataclass(frozen=True)
class Finding:
    check: str
    verdict: Literal["ok", "warn", "fail"]
    """With `warn` the node routes, though it may do so less well."""
    text: str
    fix: str | None = None
