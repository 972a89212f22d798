import logging

from pvedge.daemon.logs import BURST, WINDOW, JournalFormat, RateLimit


def record(*arguments, text="%s: failed %d times", level=logging.WARNING):
    return logging.LogRecord("pvedge", level, "here.py", 1, text, arguments, None)


def test_repeats_are_limited_for_each_subject_and_then_owned_up_to():
    now = 0.0
    limit = RateLimit(lambda: now)
    assert sum(limit.filter(record("roof", count)) for count in range(690)) == BURST
    assert limit.filter(record("shed", 1))
    now, later = WINDOW, record("roof", 1)
    assert limit.filter(later)
    assert later.getMessage() == f"roof: failed 1 times ({690 - BURST} like this were left out)"


def test_each_line_for_the_journal_carries_its_priority():
    assert JournalFormat().format(record(text="one\ntwo", level=logging.ERROR)) == "<3>one\n<3>two"
