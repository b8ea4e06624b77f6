"""The fixed-point encodings of charge, drain, time to empty, link stability and position."""

import math
from struct import Struct

from manetd.wire.messages import Condition, Place, Vitals
from manetd.wire.payload_reader import Reader

VITALS = Struct("!BHB")
_DRAIN = Struct("!H")
_PLACE = Struct("!iihh")
_UNKNOWN = 255
_PER_MILLION = 1_000_000
_PER_METRE = 10
_STEPS_PER_DOUBLING = 12


def _fit(value: float, lowest: int, highest: int) -> int:
    return round(min(max(value, lowest), highest))


def pack_magnitude(value: float | None) -> int:
    """One byte, on a logarithmic scale with steps of 6%. It ends at 27 days' worth of seconds."""
    if value is None:
        return _UNKNOWN
    return _fit(_STEPS_PER_DOUBLING * math.log2(1 + value), 0, _UNKNOWN - 1)


def read_magnitude(code: int) -> float | None:
    return None if code == _UNKNOWN else math.pow(2, code / _STEPS_PER_DOUBLING) - 1


def milliseconds_of(seconds: float) -> int:
    """For a u32, which ends at 49 days."""
    return _fit(seconds * 1000, 0, 0xFFFFFFFF)


def pack_vitals(vitals: Vitals) -> bytes:
    residual = _UNKNOWN if vitals.residual is None else _fit(vitals.residual * 100, 0, 100)
    drain = _fit(vitals.drain * _PER_MILLION, 0, 0xFFFF)
    return VITALS.pack(residual, drain, _fit(vitals.stability * 250, 0, 250))


def read_vitals(reader: Reader) -> Vitals:
    residual, drain, stability = reader.unpack(VITALS)
    charge = residual / 100 if residual <= 100 else None
    return Vitals(charge, drain / _PER_MILLION, min(stability / 250, 1.0))


def pack_condition(condition: Condition) -> bytes:
    data = _DRAIN.pack(_fit(condition.drain * _PER_MILLION, 0, 0xFFFF))
    if place := condition.place:
        where = (_fit(v * _PER_METRE, -(2**31), 2**31 - 1) for v in (place.x, place.y))
        velocity = (_fit(v * _PER_METRE, -(2**15), 2**15 - 1) for v in (place.vx, place.vy))
        data += _PLACE.pack(*where, *velocity)
    return data


def read_condition(reader: Reader) -> Condition:
    drain = reader.number(_DRAIN) / _PER_MILLION
    if not reader.remaining:
        return Condition(drain, None)
    return Condition(drain, Place(*(value / _PER_METRE for value in reader.unpack(_PLACE))))
