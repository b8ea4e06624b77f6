"""What a receipt proves about the copies that an inquiry named."""

import pytest

from manetd.protocol.base.events import Copy, Packet
from manetd.protocol.repair.questions import divide
from manetd.wire.messages import MAX_TAGS, PROMISED

ALIKE = bytes(7) + b"\1"


def copy(time, tag):
    return Copy(time, Packet(1, 2, 100, None, tag))


def named(count):
    return [copy(10 + n / 100, (2 + n).to_bytes(2) + bytes(6)) for n in range(count)]


def test_a_long_list_is_split_in_order():
    copies = named(2 * MAX_TAGS + 1)
    questions = list(divide(copies, 9))
    assert [len(each.by_tag) for each in questions] == [MAX_TAGS, MAX_TAGS, 1]
    assert [each for question in questions for each in question.copies] == copies


def test_absence_proves_nothing_of_a_packet_older_than_the_counts():
    too_old, old_but_there, missing, promised, _ = copies = named(5)
    [question] = divide(copies, 9)
    verdict = question.judge([0, 1, 0, PROMISED, 2], vouched_since=old_but_there.time)
    assert verdict == ([missing], [promised], [too_old])


def test_a_packet_that_passed_twice_is_one_packet():
    [first] = named(1)
    [question] = divide([first, copy(11, first.packet.tag)], 9)
    assert question.judge([0], 9).missing == [first]


def test_identical_packets_are_counted_from_just_after_one_of_them():
    copies = [copy(10.05 + n / 10, ALIKE) for n in range(6)]
    [question] = divide(copies, 10)
    assert question.span(11, slack=1) == pytest.approx(11 - 10.075)
    assert question.judge([3], 10.08).missing == copies[4:]


def test_a_slow_receipt_loses_identical_packets_rather_than_double_them():
    copies = [copy(10.2 + n / 10, ALIKE) for n in range(6)]
    [question] = divide(copies, 10)
    assert question.judge([3], 10.35).missing == copies[5:]
