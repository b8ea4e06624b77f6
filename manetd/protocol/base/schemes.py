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
        "shared_discovery": True,
        "drop_oldest": True,
        "thrift": True,
        "take_turns": True,
        "idle_route_timeout": 120.0,
        "unknown_hold_time": 3.0,
        "realtime_age": 1.0,
        "allowed_hello_loss": 4,
        "request_rate": 50,
        "jitter": 0.004,
    },
}

_OVERRULED_BY = {
    "active_route_timeout": {"idle_route_timeout"},
    "hold_time": {"unknown_hold_time", "realtime_age", "drop_oldest"},
}
"""Whoever sets one of these keys gets just what it says, without a scheme's exceptions to it."""


def settings_for(scheme: str = "auto", **changes: Any) -> Settings:
    """A scheme's settings, with `changes` on top. Raises `SettingError`."""
    if scheme not in SCHEMES:
        raise SettingError("scheme", f"must be one of {', '.join(SCHEMES)}, not {scheme!r}")
    overruled = {key for given in changes for key in _OVERRULED_BY.get(given, ())}
    preset = {key: value for key, value in SCHEMES[scheme].items() if key not in overruled}
    return Settings(scheme=scheme, **preset | changes)
