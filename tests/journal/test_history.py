from contextlib import closing
from itertools import pairwise

import numpy as np
import pandas as pd
from hypothesis import given
from hypothesis import strategies as st

from pvedge.journal.history import joined, open_history, slot_means
from pvedge.journal.journal import Journal
from pvedge.records.blocks import History, Results, Samples
from pvedge.records.glossary import ARRAY, ARRAY_FIELDS, SITE, SITE_FIELDS
from tests.journal.filling import START, fill, settings


@given(st.lists(st.integers(0, 200), max_size=8), st.integers(0, 1000))
def test_means_equal_those_of_pandas_however_the_rows_are_cut(cuts, seed):
    rng = np.random.default_rng(seed)
    time = START + np.cumsum(rng.choice([10, 10, 10, 700], 200)).astype(float)
    arrays = np.where(rng.random((200, 1, len(ARRAY_FIELDS))) < 0.3, np.nan, rng.random((200, 1, 1)))
    samples = Samples.of(time, [{}])
    site = np.full((200, len(SITE_FIELDS)), np.nan)
    site[:, SITE["p_grid"]] = arrays[:, 0, ARRAY["p_available"]]
    edges = pairwise([0, *sorted(cuts), 200])
    blocks = [(samples[a:b], Results(time[a:b], arrays[a:b], site[a:b])) for a, b in edges]
    history = joined(list(slot_means(blocks)), 1)
    expected = pd.Series(arrays[:, 0, ARRAY["p_available"]]).groupby(time // 300).mean()
    np.testing.assert_allclose(history.p_available[:, 0], expected)
    np.testing.assert_allclose(history.site[:, 0], expected)
    np.testing.assert_array_equal(history.time, expected.index * 300 + 150)


def steady(slots, *powers):
    values = np.tile(powers, (len(slots), 1)).astype(float)
    return History(
        START + 150 + 300 * np.array(slots, float), values, values, values * 0, values * 0, values * np.nan
    )


def test_imports_fill_gaps_only_and_work_beside_the_daemon(tmp_path):
    with closing(Journal(tmp_path, settings())) as journal:
        fill(journal, 31)
        with open_history(tmp_path, write=True) as store:
            assert store.add(["shed", "roof"], steady([-5000, -1, 0], 7, 9)) == 5
            assert store.add(["shed", "roof"], steady([-5000, -1, 0], 1, 1)) == 0
            assert store.add(["roof"], steady([-2], np.nan)) == 0
        fill(journal, 30)
        history = journal.history.read(["roof", "shed"])
        assert journal.problem() is None
    np.testing.assert_array_equal(history.p_available, [[9, 7], [9, 7], [15.5, 7], [45.5, np.nan]])


def test_a_span_is_read_and_an_absent_store_is_empty(tmp_path):
    with open_history(tmp_path / "none") as store:
        assert (store.span(), store.read(["roof"]).p_available.shape) == (None, (0, 1))
    assert not (tmp_path / "none").exists()
    with open_history(tmp_path, write=True) as store:
        store.add(["roof"], steady(range(5000), 1))
        assert store.span() == (START, START + 5000 * 300)
        assert (store.read(["roof"], START + 300, START + 900).time - START).tolist() == [450, 750]


@given(st.lists(st.integers(0, 90), max_size=5))
def test_each_slot_keeps_each_arrays_first_reading_with_power(new_folder, cuts):
    time, count = START + 10.0 * np.arange(90), np.arange(90.0)
    samples = Samples.of(time, [{"v_dc": count, "limited": 1}, {"soc": np.where(count < 60, count, np.nan)}])
    arrays, site = np.ones((90, 2, len(ARRAY_FIELDS))), np.ones((90, len(SITE_FIELDS)))
    arrays[:3], arrays[30:60, 1] = np.nan, np.nan
    edges = pairwise([0, *sorted(cuts), 90])
    blocks = [(samples[a:b], Results(time[a:b], arrays[a:b], site[a:b])) for a, b in edges]
    history = joined(list(slot_means(blocks)), 2)
    with open_history(new_folder(), write=True) as store:
        store.add(["roof"], steady([-1, 0], 5))  # as earlier versions stored it
        store.add(["roof", "shed"], history)
        found = list(store.readings(["shed", "roof"], None, None))
        assert store.read(["roof"]).p_measured[:, 0].tolist() == [5, 5, 1, 1]
    expected = samples.values[[3, 30, 60], ::-1]
    expected[1, 0] = np.nan
    np.testing.assert_array_equal(np.concatenate([block.values for block in found]), expected)
    np.testing.assert_array_equal(np.concatenate([block.time for block in found]), time[[3, 30, 60]])
