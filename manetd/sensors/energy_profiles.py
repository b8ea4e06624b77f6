"""Named sets of energy costs, for `emulated_battery.Drain`. docs/energy.md cites their sources.

A cost that a profile leaves out is 0.
"""

ROUND_FIGURES = {
    "idle": 0.1,
    "listening": 0.2,
    "send_packet": 400e-6,
    "send_byte": 2e-6,
    "receive_packet": 300e-6,
    "receive_byte": 0.5e-6,
}
"""The costs of a battery that names no profile. They are not measurements of any radio."""

_NS3_VOLTS, _PI_VOLTS = 3.0, 5.0
_NS3_AMPERES = {"idle": 0.273, "transmit": 0.380, "receive": 0.313}
_NS3 = {state: round(amperes * _NS3_VOLTS, 3) for state, amperes in _NS3_AMPERES.items()}


def _pi(idle_amperes: float) -> dict[str, float]:
    """The board's idle current is taken to cover a radio at rest. Raspberry Pi gives no figures
    for one at work, so sending and receiving add what they add in ns-3."""
    radio = {state: round(_NS3[state] - _NS3["idle"], 3) for state in ("transmit", "receive")}
    return {"host": idle_amperes * _PI_VOLTS, **radio}


PROFILES: dict[str, dict[str, float]] = {
    "default": ROUND_FIGURES,
    "ns-2": {"transmit": 0.660, "receive": 0.395},
    "ns-3": _NS3,
    "wavelan": {
        "idle": 0.8,
        "send_packet": 420e-6,
        "send_byte": 1.9e-6,
        "receive_packet": 330e-6,
        "receive_byte": 0.42e-6,
        "overhear_packet": 136e-6,
        "overhear_byte": 0.388e-6,
    },
    "pi-zero": _pi(0.10),
    "pi-3b": _pi(0.30),
    "pi-4b": _pi(0.60),
}
