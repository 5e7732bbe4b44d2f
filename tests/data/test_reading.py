import datetime
from decimal import Decimal
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pandas.testing import assert_frame_equal

from bareme.contract import BaremeWarning, InputError
from bareme.contract.errors import locate
from bareme.data.reading import read
from bareme.data.writing import write
from tests import needs


def read_text(content, **options):
    Path("book.csv").write_bytes(content if isinstance(content, bytes) else content.encode())
    return read("book.csv", **options)


@pytest.mark.parametrize(
    "cells", [["01400", "75001"], ["2A004", "1400"], ["2E004", "3E001"], ["NA", "EU"], ["NA"], ["1" * 22, "2"]]
)
def test_codes_and_levels_stay_as_written(cells):
    assert read_text("\n".join(["code", *cells]))["code"].tolist() == cells


def test_numbers_dates_and_gaps_get_their_types():
    frame = read_text("a, b ,c,d\n1, 2.5 ,2024-01-31,x\n2,NA,,\n3,1e+05,2024-02-01,NA\n")
    assert [frame[name].dtype.kind for name in "abc"] == ["i", "f", "M"]
    np.testing.assert_array_equal(frame["b"], [2.5, np.nan, 100_000])
    assert frame["d"].isna().tolist() == [False, True, False]


def test_long_ids_with_a_gap_lose_no_digit():
    assert read_text("id,x\n90071992547409931,1\n,2\n")["id"][0] == "90071992547409931"


def test_columns_asked_for_as_text_are_text_in_both_formats():
    assert read_text("a,b\n1.10,2\n", text=["a", "absent"])["a"].tolist() == ["1.10"]
    write(pd.DataFrame({"a": [7.0, None]}), "book.parquet")
    assert read("book.parquet", text=["a"])["a"].fillna("gap").tolist() == ["7", "gap"]


@pytest.mark.parametrize("ending", ["\n", "\r\n"])
def test_rows_know_their_lines_past_blank_lines_and_quoted_breaks(ending):
    frame = read_text('\na,b\n1,"two\nlines"\n\n,\n-1,x\n\n'.replace("\n", ending))
    assert frame["a"].tolist() == [1, -1] and frame["a"].dtype.kind == "i"
    assert locate(frame, frame["a"].to_numpy() < 0) == "line 7 of book.csv"


@pytest.mark.parametrize(
    "content",
    [
        "a;b\n0,5;1,250\n1;2\n",
        "a\tb\n0.5\t1.250\n1\t2\n",
        'a,b\n"0,5","1,250"\n1,2\n',
        "\ufeffa,b\r0.5,1.250\r1,2",
        "a|b\n.5|1.25\n1|2\n".encode("utf-16"),
    ],
)
def test_a_dialect_reads_as_its_clean_twin(content):
    assert read_text(content).to_dict("list") == {"a": [0.5, 1], "b": [1.25, 2]}


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "book.csv is empty"),
        ("\n \n", "book.csv is empty"),
        ("a,b\n", "book.csv is empty"),
        ("a,b\n,\n\n", "book.csv is empty"),
        ("a,b\n1,2\n\n3\n", "Line 4 of book.csv has 1 fields, and the header has 2"),
        ("a,b\n1,0,5\n", "Line 2 .* decimal comma"),
        ("a\n0,5\n", "Line 2 .* decimal comma"),
        ('a,b\n1,"x\n2,y\n', "quote on line 2"),
        ("a,a\n1,2\n", "Several columns .* 'a'"),
        ("a;b\n0,5;900\n1;1.250\n", "'b' has '1.250' on line 3 .* thousands"),
        ('a,b\n0.5,"1,250"\n', "'b' has '1,250' on line 2 .* thousands"),
        ("a;b\n1;1,250\n", "thousands"),
        ("a\nx\né\n".encode("latin-1"), "Line 3 of book.csv is not UTF-8"),
        (b"PAR1\0\0", "not a text file"),
    ],
)
def test_a_faulty_file_is_refused_with_its_cause(content, message):
    with pytest.raises(InputError, match=message):
        read_text(content)


def test_formatted_numbers_do_not_become_levels_silently():
    with pytest.warns(BaremeWarning, match="'b' is read as text.*'1 250,50' on line 3"):
        read_text("a;b\n1;900\n2;1 250,50\n")


def test_what_is_not_a_table_is_refused():
    Path("folder").mkdir()
    Path("book.parquet").write_text("a,b\n1,2\n")
    faults = {"absent.csv": "no file", "absent.parquet": "no file", "folder": "cannot be read"}
    for name, message in (faults | {"book.parquet": "not Parquet", "book.xlsx": "neither CSV"}).items():
        with pytest.raises(InputError, match=message):
            read(name)


def test_parquet_gives_plain_columns():
    columns = {"cost": [Decimal("1128.12")], "day": [datetime.date(2024, 1, 31)]}
    pd.DataFrame(columns, index=pd.Index(["A"], name="id")).to_parquet("book.parquet")
    assert read("book.parquet").to_dict("index") == {0: {"id": "A", "cost": 1128.12, "day": pd.Timestamp("2024-01-31")}}


def test_a_french_export_sums_to_its_known_total():
    assert read(needs.shared("data/raw/Decumule total.csv")).sum().sum() == pytest.approx(452_308_221.04, abs=0.005)


ROWS = st.tuples(
    st.integers(-(2**62), 2**62), st.floats(allow_nan=False), st.text('ab,;"é\n 0', max_size=6).map("<{}>".format)
)


@pytest.mark.parametrize("name", ["out/book.csv", "book.parquet"])
@given(rows=st.lists(ROWS, min_size=1, max_size=8))
def test_what_is_written_reads_back_exactly(name, rows):
    frame = pd.DataFrame(rows, columns=["id", "price, net", "text"])
    write(frame, name)
    assert_frame_equal(read(name).reset_index(drop=True), frame, check_dtype=False, check_exact=True)


def test_a_failed_write_leaves_the_former_file_and_nothing_else():
    write(pd.DataFrame({"a": [1]}), "book.parquet")
    with pytest.raises(ValueError, match="convert"):
        write(pd.DataFrame({"a": [object()]}), "book.parquet")
    for name, message in {"book.txt": ".csv or .parquet", "book.parquet/inside.csv": "cannot be written"}.items():
        with pytest.raises(InputError, match=message):
            write(pd.DataFrame({"a": [2]}), name)
    assert [each.name for each in Path().iterdir() if each.is_file()] == ["book.parquet"]
    assert read("book.parquet")["a"].tolist() == [1]
