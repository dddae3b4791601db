import csv
import math

import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from relight.results.documents import read_document, write_document
from relight.results.tables import read_table, write_table
from scenarios.errors import InputError


def round_trip(table, path):
    write_table(table, path)
    return read_table(path)


def cells(path, delimiter=","):
    with path.open(encoding="utf-8", newline="") as file:
        return [cell for row in csv.reader(file, delimiter=delimiter) for cell in row]


@pytest.mark.parametrize(
    "names",
    [["007", "1", "1e3"], ["NA", "nan", "None"], ["True", "False"], ["", None, " "], ["-5", "+1"]],
)
def test_names_that_look_like_other_things_stay_text(names, tmp_path):
    assert round_trip(pd.DataFrame({"bus": names}), tmp_path / "t.csv").bus.tolist() == names


@pytest.mark.parametrize("delimiter", [",", ";", "\t"])
def test_no_cell_opens_as_a_formula(delimiter, tmp_path):
    names = ["=1+1", "+A1", "-A1", "@SUM(A1)", "  =1", "\t=1", "a;=1", "a\n=1", "-1+1", "'=1"]
    table = pd.DataFrame({"time_s": 0.0, "=bus": names})

    pd.testing.assert_frame_equal(round_trip(table, tmp_path / "t.csv"), table)
    for cell in cells(tmp_path / "t.csv", delimiter):
        assert not cell.strip().startswith(("=", "+", "-", "@"))


def test_numbers_stay_numbers_for_any_reader(tmp_path):
    table = pd.DataFrame(
        {"p_kw": [-1.5, 0.1 + 0.2, math.nan, math.inf], "count": [-1, 0, 1, 2], "closed": True}
    )

    pd.testing.assert_frame_equal(round_trip(table, tmp_path / "t.csv"), table, check_exact=True)
    pd.testing.assert_frame_equal(pd.read_csv(tmp_path / "t.csv"), table)
    assert (tmp_path / "t.csv").read_text().startswith("p_kw,count,closed\n-1.5,-1,True\n")


def test_a_table_without_rows_keeps_its_columns(tmp_path):
    table = round_trip(pd.DataFrame(columns=["time_s", "truck"]), tmp_path / "t.csv")
    assert (list(table.columns), len(table)) == (["time_s", "truck"], 0)


@settings(max_examples=60, derandomize=True, deadline=None, database=None)
@given(st.lists(st.none() | st.text("=+-@'\";,\t\r\n 0.eNAü\\"), min_size=1, max_size=4))
def test_any_text_comes_back_unchanged(tmp_path_factory, names):
    table = pd.DataFrame({"bus": pd.Series(names, dtype=object), "p_kw": -2.0})
    back = round_trip(table, tmp_path_factory.getbasetemp() / "any.csv")
    assert [None if pd.isna(name) else name for name in back.bus] == names


def test_a_missing_table_is_named(tmp_path):
    with pytest.raises(InputError, match=r"buses\.csv: cannot read"):
        read_table(tmp_path / "buses.csv")


def test_text_that_is_not_unicode_loses_no_results(tmp_path):
    name = b"caf\xe9.py".decode("utf-8", "surrogateescape")
    write_table(pd.DataFrame({"detail": [name]}), tmp_path / "events.csv")
    write_document(tmp_path / "summary.json", {"controller": name})

    assert read_table(tmp_path / "events.csv")["detail"].tolist() == [r"caf\udce9.py"]
    assert read_document(tmp_path / "summary.json")["controller"] == name
