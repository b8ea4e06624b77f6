"""The schemes: named presets of independent switches.

A paper's scheme turns on what the paper describes and no more, so that they can be compared.
"""

from typing import Any

from manetd.protocol.base.settings import SettingError, Settings

_QLR = {"extensions": True, "overhearing": True, "repair": ("helper",)}
_QLR_MODIFIED = _QLR | {"repair": ("helper", "previous")}

SCHEMES: dict[str, dict[str, Any]] = {
    "aodv": {},
    "patch": {"extensions": True, "repair": ("patch",)},
    "qlr": _QLR,
    "qlr-modified": _QLR_MODIFIED,
    "qlr-energy": _QLR_MODIFIED | {"handover": True},
    "lsnec": {"extensions": True, "repair": ("offers", "request")},
    "drsr": {"extensions": True, "overhearing": True, "repair": ("directed",), "shortening": True},
    "abr": {"extensions": True, "base": "abr", "repair": ("query",), "expanding_ring": False},
    "auto": {
        "extensions": True,
        "repair": ("helper", "bridge", "previous", "search"),
        "overhearing": True,
        "volunteer": True,
        "handover": True,
        "last_resort": True,
        "fast_detection": True,
        "link_quality": True,
        "salvage": True,
        "resend": True,
        "shortening": True,
        "brisk_search": True,
        "pruning": True,
        "allowed_hello_loss": 4,
        "request_rate": 50,
        "jitter": 0.004,
    },
}


def settings_for(scheme: str = "auto", **changes: Any) -> Settings:
    """A scheme's settings, with `changes` on top. Raises `SettingError`."""
    if scheme not in SCHEMES:
        raise SettingError("scheme", f"must be one of {', '.join(SCHEMES)}, not {scheme!r}")
    return Settings(scheme=scheme, **SCHEMES[scheme] | changes)
