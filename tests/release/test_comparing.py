"""The comparisons on which the other tests here rest do find what they are meant to find."""

import pytest

from tests.release.comparing import broken, broken_calls, shape
from tests.release.probes.interfaces import parameters_of


@pytest.mark.parametrize(
    ("new", "problems"),
    [
        (lambda a, b=1, *, c=2: 0, []),
        (lambda a=0, b=1, c=2, d=3, **more: 0, []),
        (lambda a, *, c=2: 0, ["has lost `b`"]),
        (lambda a, *, b=1, c=2: 0, ["takes `b` in another way"]),
        (lambda a, d=0, b=1, *, c=2: 0, ["has moved `b`"]),
        (lambda a, b, *, c=3: 0, ["has another default for `b`", "has another default for `c`"]),
        (lambda a, b=1, *, c=2, d: 0, ["now needs `d`"]),
        (7, ["is no longer the same kind of thing"]),
    ],
)
def test_a_signature_may_only_gain_what_is_optional(new, problems):
    old = parameters_of(lambda a, b=1, *, c=2: 0)
    assert broken_calls(old, parameters_of(new)) == problems


def test_a_table_may_only_gain_keys():
    old = {"a": [{"b": 1}], "c": 2}
    assert broken(old, {"a": [{"b": 1, "new": 0}], "c": 2.0, "new": 0}) == []
    assert broken(old, {"a": [{"b": True}]}) == ["/c is gone", "/a/0/b was 1, and is True"]
    assert broken(old, {"a": [], "c": 2}) == ["/a was [{'b': 1}], and is []"]


def test_a_shape_has_every_field_and_type_but_no_value():
    old = shape([{"a": 1, "b": None}, {"a": None, "c": "text"}])
    assert old <= shape([{"a": 2.5, "b": True, "c": ""}])
    assert old - shape([{"a": "1", "c": ""}]) == {"[]/a: number", "[]/b"}
