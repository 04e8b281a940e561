import csv

import numpy as np
import pytest

from jaxrel.formats.tables import writer
from jaxrel.formats.tables.writer import write_csv


def test_a_table_of_several_blocks_keeps_every_row_and_digit(tmp_path):
    values = np.random.default_rng(0).normal(size=10_000)
    names = np.where(values > 0, "=A1", "ALU")
    write_csv(tmp_path / "long.csv", {"part": names, "value": values})
    header, *rows = csv.reader((tmp_path / "long.csv").read_text().splitlines())
    assert header == ["part", "value"]
    assert [float(value) for _, value in rows] == values.tolist()
    assert [name for name, _ in rows] == np.where(values > 0, "'=A1", "ALU").tolist()


def test_a_column_that_ends_with_a_block_is_still_too_short(tmp_path):
    with pytest.raises(ValueError, match="longer"):
        write_csv(tmp_path / "ragged.csv", {"a": np.ones(4096), "b": np.ones(4097)})


def test_a_large_table_reads_back_as_a_small_one_does(tmp_path, monkeypatch):
    columns = {
        "part": ["=A1", 'Geh\u00e4use, "left"', "", "a\nb", "nan"],
        "id": np.arange(5),
        "pf": [1.2345678901234567e-9, -0.0, np.nan, -np.inf, 3e22],
        "single": np.float32([0.1, 1, 2, 3, 4]),
        "converged": [True, False, True, True, True],
    }

    def written():
        write_csv(tmp_path / "a.csv", columns)
        with (tmp_path / "a.csv").open(newline="", encoding="utf-8") as file:
            header, *rows = csv.reader(file)
        return [header, *([*row[:2], repr(float(row[2])), *row[3:]] for row in rows)]

    small = written()
    monkeypatch.setattr(writer, "POLARS_FROM_CELLS", 10)
    assert written() == small
