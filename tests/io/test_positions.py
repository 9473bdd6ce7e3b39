"""Files of positions as brokers and spreadsheets save them."""

import pandas as pd
import pytest

from fastmucogarch._cli.inputs import portfolio_options
from fastmucogarch._cli.parser import build_parser
from fastmucogarch._io.positions import read_positions

BOOK = {"JPM": 1_000_000.5, "KO": -400_000}
EXPORT = """\
Positions as of 2024-05-01
Base currency,USD
Account value,"600,000.50"

Name,Ticker,Shares,Price,Market Value,% of Account,Cost Basis,Currency
Equities,,,,,,,
JPMorgan Chase, JPM ,"5,000",200.00,"$1,000,000.50",166.7%,"900,000",USD
Coca-Cola,KO,"-8,000",50.00,"($400,000.00)",-66.7%,"-380,000",USD
,Cash & Cash Investments,,,$250.00,,,USD
Total,,,,"$600,250.50",100%,,

"Prices are delayed, and nothing here is advice."
"""


@pytest.fixture
def read(tmp_path):
    def read(text, encoding="utf-8", **options):
        (tmp_path / "book.csv").write_text(text, encoding)
        return read_positions(tmp_path / "book.csv", **options)

    return read


def test_an_export_as_it_was_saved(read):
    assert read(EXPORT) == BOOK


def test_a_title_with_more_digits_than_the_amounts(read):
    text = "Positions at 2024-05-01 16:00:00\nTicker,Value\n7203,100\nKO,-50\n"
    assert read(text) == {"7203": 100, "KO": -50}


def test_a_table_of_trades_below_the_positions(read, caplog):
    trades = "Date,Type,Symbol,Net Amount\n2024-01-02,Buy,KO,500\n"
    assert read(f"Symbol,Shares,Total Value\nJPM,1,1000000.5\nKO,2,-400000\n\n{trades}") == BOOK
    assert "another starts on line 5" in caplog.text


@pytest.mark.parametrize(
    "text",
    [
        "Cash,100\nSecurities,200\nTotal,300\n\nTicker,Value\nJPM,1000000.5\nKO,-400000",
        "Ticker,Value,Bought\nJPM,1000000.5,2024-06-21\nKO,-400000,",
    ],
)
def test_neither_a_longer_summary_nor_a_missing_date_hides_a_position(read, text):
    assert read(text) == BOOK


def test_columns_that_the_user_names(read):
    text = "Kürzel;Stück;Einstand\nJPM;10;1.000.000,50\nKO;-5;-400.000,00\n"
    assert read(text, "cp1252", columns=["kürzel", " Einstand"]) == BOOK
    with pytest.raises(ValueError, match=r"name two of its headings \('Kürzel', 'Stück'"):
        read(text, columns=["Kürzel", "Wert"])


def test_a_workbook(tmp_path):
    pytest.importorskip("openpyxl")
    table = pd.DataFrame({"Symbol": [7203, 6758], "Quantity": [1, 2], "Value JPY": [3e6, -1.5e6]})
    table.to_excel(tmp_path / "book.xlsx", index=False, startrow=2, startcol=1)
    assert read_positions(tmp_path / "book.xlsx") == {"7203": 3e6, "6758": -1.5e6}


@pytest.mark.parametrize("heading", ["position", "Amount", "Wert in EUR", "Mkt Val", "USD", "市值"])
def test_headings_of_money(read, heading):
    assert read(f"asset,{heading}\nJPM,1000000.5\nKO,-400000\n") == BOOK


@pytest.mark.parametrize(
    "headings",
    ["Stück", "Aantal", "Price", "Value %", "Value (000s)", "Par Value", "Position,Price"],
)
def test_other_numbers_are_no_money(read, headings):
    cells = ",400" * len(headings.split(","))
    with pytest.raises(ValueError, match=r"amount of money.*--position-columns"):
        read(f"Product,{headings}\nJPM{cells}\nKO{cells}\n")


@pytest.mark.parametrize(
    "text",
    ['JPM,"$250,000"\nSAP,"€120,000"', "Ticker,Value,Ccy\nJPM,250000,USD\nSAP,120000,EUR"],
)
def test_two_currencies_are_refused(read, text):
    with pytest.raises(ValueError, match="in 'EUR', 'USD', which cannot be added"):
        read(text)


def test_amounts_that_were_converted(read):
    assert read("Ticker,Value USD,Ccy\nJPM,1000000.5,USD\nKO,-400000,EUR") == BOOK
    assert read("JPM,$1000000.5\nKO,USD -400000") == BOOK
    assert read("Ticker,Value\nEUR,100\nJPY,200") == {"EUR": 100, "JPY": 200}


def test_a_share_named_total_is_no_total(read):
    assert read("SAP,500\nTotal,500\nKO,700\nTotal,1700") == {"SAP": 500, "Total": 500, "KO": 700}


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("Ticker,Value\nJPM,100\n,70\nKO,5", "line 3 has no name"),
        ("Ticker,Value\nJPM,100\nExxon Mobil,", "line 3 has ''"),
        ("Ticker,Value\nJPM,1,000", "line 2 has more than 2 cells"),
        ("Ticker,Side,Value\nJPM,Long,100\nKO,Short,50", "line 3 is short"),
        ("Ticker,Value,Exposure\nJPM,1,2", "may each be meant"),
        ("Ticker,Qty,Value\nJPM,1,2\n\nBond,Par,Yield,Value\nT,1,2,3", "line 4 has more"),
    ],
)
def test_doubt_is_an_error(read, text, words):
    with pytest.raises(ValueError, match=words):
        read(text)


def test_the_commands_pass_the_columns_on(tmp_path):
    (path := tmp_path / "book.csv").write_text(EXPORT.partition(",Cash")[0])
    line = ["forecast", "p.csv", "--position-columns", "Name", "Cost Basis"]
    arguments = vars(build_parser().parse_args([*line, "--positions", str(path)]))
    assert portfolio_options(arguments)["positions"] == {"JPMorgan Chase": 9e5, "Coca-Cola": -3.8e5}
    with pytest.raises(ValueError, match="no effect without --positions"):
        portfolio_options(vars(build_parser().parse_args(line)))
