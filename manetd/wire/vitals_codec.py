"""The fixed-point encodings of LSNEC's figures: charge, drain, link stability and position."""

from struct import Struct

from manetd.wire.messages import Condition, Place, Vitals
from manetd.wire.payload_reader import Reader

VITALS = Struct("!BHB")
_DRAIN = Struct("!H")
_PLACE = Struct("!iihh")
_UNKNOWN = 255
_PER_MILLION = 1_000_000
_PER_METRE = 10


def _fit(value: float, lowest: int, highest: int) -> int:
    return round(min(max(value, lowest), highest))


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
