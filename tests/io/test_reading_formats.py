"""Encodings, separators, archives, binary formats and limits."""

import bz2
import gzip
import logging
import sys
import tracemalloc
import zipfile

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from fastmucogarch import read_prices, read_returns
from fastmucogarch._io import formats, table

DAYS = pd.bdate_range("2024-01-08", periods=40, name="Date")
PRICES = pd.DataFrame(
    (50 * np.exp(np.random.default_rng(0).normal(0, 0.01, (40, 2)).cumsum(axis=0))).round(2),
    DAYS,
    ["Nestlé", "SAP"],
)
TEXT = PRICES.to_csv(lineterminator="\n")


def check(path, **options):
    frame = read_returns(path, **options)
    assert list(frame) == list(PRICES)
    assert list(frame.index) == list(DAYS[1:])
    np.testing.assert_allclose(frame, np.diff(np.log(PRICES), axis=0), atol=1e-14)
    return frame


@pytest.mark.parametrize(
    ("encoding", "sep", "decimal", "end"),
    [
        ("utf-8", ",", ".", "\n"),
        ("cp1252", ";", ",", "\r\n"),
        ("utf-16", "\t", ",", "\r"),
        ("utf-16-be", " ", ".", "\r\n"),
        ("utf-8-sig", " ", ",", "\n"),
    ],
)
def test_text_dialects(tmp_path, encoding, sep, decimal, end):
    text = PRICES.to_csv(sep=sep, decimal=decimal, lineterminator=end)
    (tmp_path / "a.csv").write_bytes(text.encode(encoding))
    check(tmp_path / "a.csv")


def test_named_encoding(tmp_path):
    (tmp_path / "a.csv").write_bytes(TEXT.replace("Nestlé", "Газпром").encode("cp1251"))
    assert "--encoding" in " ".join(read_returns(tmp_path / "a.csv").attrs["notes"])
    assert list(read_returns(tmp_path / "a.csv", encoding="cp1251")) == ["Газпром", "SAP"]


def test_archives(tmp_path):
    (tmp_path / "a.csv.gz").write_bytes(gzip.compress(TEXT.encode()))
    check(tmp_path / "a.csv.gz")
    with zipfile.ZipFile(tmp_path / "a.zip", "w") as archive:
        archive.writestr("a.csv", TEXT)
        archive.writestr("__MACOSX/._a.csv", "resource fork")
    check(tmp_path / "a.zip")
    with zipfile.ZipFile(tmp_path / "a.zip", "a") as archive:
        archive.writestr("b.csv", TEXT)
    with pytest.raises(ValueError, match=r"'a.csv', 'b.csv'; unpack"):
        read_returns(tmp_path / "a.zip")


def test_workbook_with_a_cover_sheet_and_an_offset_table(tmp_path):
    pytest.importorskip("openpyxl")
    with pd.ExcelWriter(tmp_path / "a.xlsx") as book:
        pd.DataFrame({"About": ["Closing prices"]}).to_excel(book, sheet_name="Cover")
        PRICES.to_excel(book, sheet_name="Data", startrow=2, startcol=1)
    assert "sheet 'Data'" in " ".join(check(tmp_path / "a.xlsx").attrs["notes"])


@pytest.mark.parametrize(
    "frame", [PRICES, PRICES.reset_index(), PRICES.set_axis(DAYS.date), PRICES.tz_localize("CET")]
)
def test_parquet(tmp_path, frame):
    pytest.importorskip("pyarrow")
    frame.to_parquet(tmp_path / "a.parquet")
    check(tmp_path / "a.parquet")


def test_parquet_with_fields_above_tickers(tmp_path):
    pytest.importorskip("pyarrow")
    pd.concat({"Open": PRICES + 1, "Close": PRICES}, axis=1).to_parquet(tmp_path / "a.parquet")
    check(tmp_path / "a.parquet")


def test_missing_extra_names_the_remedy(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "pyarrow", None)
    (tmp_path / "a.parquet").write_bytes(b"PAR1\0\0")
    with pytest.raises(ValueError, match="needs pyarrow; pip install"):
        read_returns(tmp_path / "a.parquet")


@settings(derandomize=True, deadline=None, max_examples=6)
@given(st.integers(0, 99), st.integers(1, 4), st.integers(-9, 4), st.sampled_from([0, 0.67]))
def test_simulated_returns_round_trip_exactly(tmp_path_factory, seed, dim, power, zeros):
    rng = np.random.default_rng(seed)
    returns = rng.standard_t(4, (120, dim)) * 10.0**power
    returns[rng.random(120) < zeros] = 0
    names = [f"asset{j + 1}" for j in range(dim)]
    folder = tmp_path_factory.mktemp("simulated")
    np.savetxt(folder / "a.csv", returns, "%.17g", ",", header=",".join(names), comments="")
    np.savetxt(folder / "a.txt", returns, header=" ".join(names))
    np.save(folder / "a.npy", returns)
    for path in folder.iterdir():
        frame = read_returns(path)
        assert list(frame) == names
        np.testing.assert_array_equal(frame, returns)


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (b"", "empty"),
        (b"Date,Close\n", "no row of numbers"),
        (b'{"close": [1, 2]}', "JSON"),
        (b"\xd0\xcf\x11\xe0", "not a readable workbook"),
        (b"\x93NUMPY\x01\x00junk", "not a readable .npy"),
        (gzip.compress(TEXT.encode())[:-40], "damaged"),
        (TEXT.encode() + b"\0\0\0", "line 42 has a zero byte"),
        (TEXT.replace("2024-02-01,", '2024-02-01,"').encode(), "line 20 opens a quote"),
    ],
    ids=range(8),
)
def test_damaged_files(tmp_path, data, message):
    (tmp_path / "a.csv").write_bytes(data)
    with pytest.raises(ValueError, match=f"a.csv: .*{message}"):
        read_returns(tmp_path / "a.csv")


@settings(derandomize=True, deadline=None, max_examples=25)
@given(st.integers(0, 300), st.integers(0, 30), st.text('0123456789,.;:-/ \t\n"#e%T', max_size=8))
def test_an_edited_file_gives_finite_returns_or_a_value_error(tmp_path_factory, at, cut, typed):
    path = tmp_path_factory.mktemp("edited") / "a.csv"
    path.write_text(TEXT[:at] + typed + TEXT[at + cut :], "utf-8")
    try:
        sound = np.isfinite(read_returns(path).to_numpy()).all()
    except ValueError as error:
        sound = str(error).startswith(str(path)) and ";" in str(error)
    assert sound


def test_limits(tmp_path, monkeypatch):
    (tmp_path / "a.csv").write_text(TEXT, "utf-8")
    monkeypatch.setattr(table, "MAX_ROWS", 10)
    with pytest.raises(ValueError, match="limit is 10"):
        read_returns(tmp_path / "a.csv")
    monkeypatch.setattr(formats, "MAX_BYTES", 900)
    (tmp_path / "a.gz").write_bytes(gzip.compress(TEXT.encode()))
    for name in ("a.csv", "a.gz"):
        with pytest.raises(ValueError, match="more than the limit"):
            read_returns(tmp_path / name)


def test_transposed_array(tmp_path):
    np.save(tmp_path / "a.npy", np.ones((2, 5000)))
    with pytest.raises(ValueError, match=r"5,000 columns.*transpose"):
        read_returns(tmp_path / "a.npy")


@pytest.mark.parametrize("option", ["kind", "gaps", "dayfirst", "decimal", "encoding"])
def test_bad_options(option):
    with pytest.raises(ValueError, match=f"--{option}.*'nonsense'"):
        read_returns("a.csv", **{option: "nonsense"})


def test_bad_paths(tmp_path):
    for paths, message in (([], "nothing"), ([tmp_path], "folder"), ([tmp_path / "a"], "cannot")):
        with pytest.raises(ValueError, match=message):
            read_returns(*paths)


def test_routine_notes_are_information_and_losses_are_warnings(tmp_path, caplog):
    PRICES.mask(PRICES.iloc[9, 0] == PRICES, 0)[::-1].to_csv(tmp_path / "a.csv")
    with caplog.at_level(logging.INFO, "fastmucogarch"):
        notes = read_prices(tmp_path / "a.csv").attrs["notes"]
    assert "'Nestlé', 'SAP' as prices from 40 rows" in notes[0]
    assert caplog.messages == notes
    levels = {
        note.code: record.levelname for note, record in zip(notes, caplog.records, strict=True)
    }
    assert levels == {"taken": "INFO", "order": "INFO", "zero_prices": "WARNING"}


@pytest.mark.parametrize("form", ["gz", "bz2", "zip", "xlsx"])
def test_a_small_archive_of_much_is_refused_without_being_held(tmp_path, monkeypatch, form):
    monkeypatch.setattr(formats, "_HARMLESS_BYTES", 2**16)
    path, content = tmp_path / f"a.{form}", b"2024-01-08,1.5\n" * 2**15
    if form in ("gz", "bz2"):
        path.write_bytes({"gz": gzip, "bz2": bz2}[form].compress(content, 1) * 32)
    else:
        with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
            archive.writestr("xl/workbook.xml" if form == "xlsx" else "a.csv", content * 32)
    tracemalloc.start()
    try:
        with pytest.raises(ValueError, match="limit of 100 times its size"):
            read_returns(path)
        held = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert held < 8 * len(content)


def test_an_archive_past_the_harmless_size_is_read_whole(tmp_path, monkeypatch):
    monkeypatch.setattr(formats, "_HARMLESS_BYTES", 100)
    (tmp_path / "a.gz").write_bytes(gzip.compress(TEXT.encode()))
    check(tmp_path / "a.gz")


def test_a_stray_cell_far_down_a_sheet(tmp_path):
    book = pytest.importorskip("openpyxl").Workbook()
    book.active["A1"] = book.active["CA1048576"] = 1
    book.save(tmp_path / "a.xlsx")
    with pytest.raises(ValueError, match="reaches to CA1048576, past the limit"):
        read_returns(tmp_path / "a.xlsx")


@pytest.mark.parametrize("sign", ["£", "€"])
def test_a_sign_of_currency_in_a_code_page(tmp_path, sign):
    (tmp_path / "a.csv").write_text(PRICES["SAP"].to_csv(float_format=sign + "%.2f"), "cp1252")
    np.testing.assert_allclose(read_prices(tmp_path / "a.csv"), PRICES[["SAP"]])


@pytest.mark.parametrize("level", [1, 9])
def test_bzip2(tmp_path, level):
    (tmp_path / "a.bz2").write_bytes(bz2.compress(TEXT.encode(), level))
    check(tmp_path / "a.bz2")


@pytest.mark.parametrize(
    ("encoding", "headings"),
    [
        ("gbk", ["交易日期", "前收盘", "收盘价"]),
        ("big5", ["日期", "漲跌", "收盤價"]),
        ("cp932", ["日付", "前日比", "終値"]),
        ("cp949", ["일자", "대비", "종가"]),
        ("cp1251", ["Дата", "Изм", "Закрытие"]),
    ],
)
def test_code_pages_are_told_by_their_headings(tmp_path, encoding, headings):
    PRICES.reset_index().to_csv(tmp_path / "a.csv", header=headings, index=False, encoding=encoding)
    frame = read_returns(tmp_path / "a.csv")
    np.testing.assert_allclose(frame["a"], np.diff(np.log(PRICES["SAP"])))


def test_chinese_names_under_english_headings(tmp_path):
    (tmp_path / "a.csv").write_bytes(TEXT.replace("Nestlé", "平安银行").encode("gbk"))
    assert list(read_returns(tmp_path / "a.csv")) == ["平安银行", "SAP"]
