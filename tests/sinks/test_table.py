import csv
import gzip

import numpy as np
import pandas as pd
import pytest

from pvedge.errors import InputError
from pvedge.sinks import table
from pvedge.sinks.table import Labels, Times, open_table, write_table

NAMES = ["roof", 'a,"b"\nc', "=1+1", "Süd"]


def columns(fraction):
    random = np.random.default_rng(2)
    values = random.choice([-1, 1], 4000) * 10 ** random.uniform(-6, 11.9, 4000)
    values[:9] = 0, -0.0, np.nan, np.inf, 1, 999.99996, -1e-15, 123456789.125, 0.1
    time = random.integers(315_532_800, 4_102_444_800, 4000) + fraction
    return {"time": Times(time), "value": values, "name": Labels(np.arange(4000) % 4, NAMES)}


@pytest.mark.parametrize("fraction", [0.0, 0.1, 0.000125])
def test_compiled_or_not_the_bytes_are_the_same_and_pandas_reads_them_back(tmp_path, monkeypatch, fraction):
    given = columns(fraction)
    write_table(tmp_path / "plain.csv", given)
    monkeypatch.setattr(table, "_CELLS_WORTH_COMPILING", 0)
    write_table(tmp_path / "compiled.csv", given)
    assert (tmp_path / "plain.csv").read_bytes() == (tmp_path / "compiled.csv").read_bytes()
    back = pd.read_csv(tmp_path / "plain.csv")
    micro = pd.DatetimeIndex(back.time).as_unit("us").asi8
    np.testing.assert_array_equal(micro, np.rint(given["time"].seconds * 1e6))
    finite = np.where(np.isfinite(given["value"]), given["value"], np.nan)
    np.testing.assert_allclose(back.value, finite, rtol=5.1e-7, atol=1e-14)
    assert back.value[7] == 123456789.125
    assert list(back.name[:4]) == ["roof", 'a,"b"\nc', "'=1+1", "Süd"]


def test_rows_of_text_and_numbers_compressed(tmp_path):
    with open_table(path := tmp_path / "t.csv.gz", ["a", "b", "c"]) as writer:
        writer.write_rows([["@x", -2.5, None], ["y", 3e20, True]])
    rows = list(csv.reader(gzip.decompress(path.read_bytes()).decode().splitlines()))
    assert rows == [["a", "b", "c"], ["'@x", "-2.5", ""], ["y", "3e+20", "1"]]


def test_a_failure_leaves_the_old_file_and_nothing_else(tmp_path):
    (path := tmp_path / "t.csv").write_text("old")
    with pytest.raises(ValueError, match="2 columns"), open_table(path, ["a", "b"]) as writer:
        writer.write(np.ones(3))
    assert [(file.name, file.read_text()) for file in tmp_path.iterdir()] == [("t.csv", "old")]


def test_an_input_is_never_overwritten_even_through_a_link(tmp_path):
    (data := tmp_path / "data.csv").write_text("mine")
    (link := tmp_path / "link.csv").symlink_to(data)
    for path, message in (
        (link, "also an input"),
        (tmp_path, "is a folder"),
        (tmp_path / "no/t", "no folder"),
    ):
        with pytest.raises(InputError, match=message):
            write_table(path, {"a": np.ones(1)}, inputs=[data])
    assert data.read_text() == "mine"
