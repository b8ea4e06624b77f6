"""A name fits in its message, and whatever comes in one is harmless to print."""

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from manetd.wire.node_names import MAX_NAME, encode_name, plain_name


@pytest.mark.parametrize("name", ["kit", "Base_camp-2", "Zürich", "東京", "x" * MAX_NAME, ""])
def test_an_ordinary_name_arrives_as_it_is(name):
    assert plain_name(encode_name(name)) == plain_name(name) == name


@pytest.mark.parametrize(
    ("sent", "shown"),
    [
        (b"bank.example", "bank-example"),
        (b"10.0.0.1", "10-0-0-1"),
        (b"\x1b[2Ja\r\nb\0", "--2Ja--b-"),
        (b"<b> $(x)", "-b----x-"),
        ("a\u202eb\u3002c".encode(), "a-b-c"),
        (b"a\xff", "a-"),
        (b"x" * 255, "x" * MAX_NAME),
    ],
)
def test_any_other_character_becomes_a_hyphen(sent, shown):
    assert plain_name(sent) == shown


@pytest.mark.parametrize("name", ["x" * 256, "\U00020000" * MAX_NAME, "a\udcff"])
def test_any_name_fits_behind_a_length_byte(name):
    assert 0 < len(encode_name(name)) <= 255


@settings(max_examples=200, derandomize=True, deadline=None, database=None)
@given(st.binary() | st.text())
def test_whatever_comes_is_one_printable_word(sent):
    shown = plain_name(sent)
    assert shown.isprintable() and not {*shown} & {*". "} and plain_name(shown) == shown
