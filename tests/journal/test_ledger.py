from hypothesis import given
from hypothesis import strategies as st

from pvedge.journal.ledger import MAX_GAPS, Cursor


@given(st.lists(st.tuples(st.integers(0, 30), st.integers(1, 10), st.booleans()), max_size=40))
def test_a_cursor_owes_exactly_what_was_not_settled(rounds):
    cursor, newest, settled = Cursor(), 0, set()
    for new, batch, live in rounds:
        newest += new
        if live and newest > cursor.head:
            first, last = max(cursor.head + 1, newest - batch + 1), newest
        elif cursor.gaps:
            first, last = cursor.gaps[0][0], min(cursor.gaps[0][1], cursor.gaps[0][0] + batch - 1)
        else:
            continue
        cursor = cursor.settled(first, last, 0)
        settled.update(range(first, last + 1))
        owed = set(range(1, newest + 1)) - settled
        assert cursor.backlog(newest) == len(owed)
        assert cursor.oldest_owed == min(owed, default=newest + 1)


def test_gaps_are_joined_rather_than_forgotten():
    cursor = Cursor()
    for number in range(2, 1000, 2):
        cursor = cursor.settled(number, number, 0)
    assert len(cursor.gaps) == MAX_GAPS
    assert all(any(first <= odd <= last for first, last in cursor.gaps) for odd in range(1, 998, 2))
