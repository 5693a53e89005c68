import csv

import numpy as np
import pytest

from napari_stmorph.workflows.tables import write_table


def written(columns, folder):
    write_table(columns, folder / "table.csv")
    with (folder / "table.csv").open(newline="", encoding="utf-8") as file:
        return list(csv.reader(file))


@pytest.mark.parametrize("text", ["=1+1", "+1", "-x", "@SUM(A1)", " =1", "\t=1"])
def test_text_that_looks_like_a_formula_stays_text(text, tmp_path):
    assert written({text: np.array([text])}, tmp_path) == [[f"'{text}"], [f"'{text}"]]


def test_numbers_keep_their_sign_and_gaps_stay_empty(tmp_path):
    columns = {"a": np.array([-1.5, np.nan], np.float32), "b": [-2, None], "c": ["é,\n", 'x"']}
    assert written(columns, tmp_path)[1:] == [["-1.5", "-2", "é,\n"], ["", "", 'x"']]


def test_an_empty_table_still_has_its_header(tmp_path):
    assert written({"label": [], "size": []}, tmp_path) == [["label", "size"]]


def test_columns_of_unequal_length_leave_no_file(tmp_path):
    with pytest.raises(ValueError, match="shorter"):
        write_table({"a": [1, 2], "b": [1]}, tmp_path / "table.csv")
    assert not list(tmp_path.iterdir())
