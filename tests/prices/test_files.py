"""Encodings, archives, workbooks, limits and arguments of read_prices."""

import bz2
import gzip
import io
import lzma
import os
import sys
import zipfile

import pandas as pd
import pytest

from herdabm import read_prices
from herdabm.prices import _grid, _unpack, _workbook

pytestmark = pytest.mark.filterwarnings("error")

TEXT = "Date,Open,Clôture\n2021-03-12,9,10.5\n2021-03-15,9,11.25\n"
PRICES = [10.5, 11.25]
ROWS = [["Date", "Close"], ["2021-03-12", 10.5], ["2021-03-15", 11.25]]


@pytest.fixture
def read(tmp_path):
    def read(data, **options):
        (tmp_path / "prices").write_bytes(data)
        return read_prices(tmp_path / "prices", **options)

    return read


@pytest.fixture
def excel(monkeypatch):
    pytest.importorskip("python_calamine")
    # AddressSanitizer cannot live in the memory limit of the process that opens workbooks.
    monkeypatch.delenv("LD_PRELOAD", raising=False)


def zipped(files, method=zipfile.ZIP_DEFLATED):
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w", method) as archive:
        for name, content in files.items():
            archive.writestr(name, content)
    return buffer.getvalue()


def cell_xml(value):
    if isinstance(value, str):
        return f'<c t="inlineStr"><is><t>{value}</t></is></c>'
    if isinstance(value, pd.Timestamp):
        return f'<c s="1"><v>{(value - pd.Timestamp("1899-12-30")) / pd.Timedelta(days=1)}</v></c>'
    return f"<c><v>{value}</v></c>"


def xlsx(extra="", **sheets):
    """The least that makes a workbook. `extra` is XML after the rows of each sheet."""
    listed = "".join(f'<sheet name="{name}" r:id="{name}"/>' for name in sheets)
    kind = "http://schemas.openxmlformats.org/officeDocument/2006/relationships"
    link = f'<Relationship Id="{{0}}" Type="{kind}/{{1}}" Target="{{2}}"/>'
    links = "".join(link.format(name, "worksheet", f"worksheets/{name}.xml") for name in sheets)
    root = link.format("book", "officeDocument", "xl/workbook.xml")
    files = {
        "_rels/.rels": f"<Relationships>{root}</Relationships>",
        "xl/workbook.xml": f'<workbook xmlns:r="{kind}"><sheets>{listed}</sheets></workbook>',
        "xl/_rels/workbook.xml.rels": f"<Relationships>{links}</Relationships>",
        "xl/styles.xml": (
            '<styleSheet><cellXfs><xf numFmtId="0"/><xf numFmtId="22"/></cellXfs></styleSheet>'
        ),
    }
    for name, rows in sheets.items():
        body = "".join(f"<row>{''.join(map(cell_xml, row))}</row>" for row in rows)
        files[f"xl/worksheets/{name}.xml"] = (
            f"<worksheet><sheetData>{body}{extra}</sheetData></worksheet>"
        )
    return zipped(files)


@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
)
def test_encodings(read, encoding):
    series = read(TEXT.encode(encoding))
    assert (series.name, series.tolist()) == ("Clôture", PRICES)


def test_other_code_page(read):
    data = TEXT.replace("Clôture", "終値").encode("shift_jis")
    with pytest.raises(ValueError, match="encoding="):
        read(data)
    with pytest.raises(ValueError, match="not utf-8 text"):
        read(data, encoding="utf-8")
    assert read(data, encoding="shift_jis").tolist() == PRICES


def in_zip(data):
    return zipped({"a/p.CSV": data, "licence.txt": "Free", "__MACOSX/a/._p.CSV": "x"})


PACKERS = [gzip.compress, bz2.compress, lzma.compress, in_zip]


@pytest.mark.parametrize("pack", PACKERS)
def test_packed(read, pack):
    data = pack(TEXT.encode())
    assert read(data).tolist() == PRICES
    with pytest.raises(ValueError, match="damaged"):
        read(data[:-30])


def test_several_tables_in_an_archive(read):
    with pytest.raises(ValueError, match=r"'a\.csv', 'folder/b\.csv': unpack"):
        read(zipped({"a.csv": "2021-03-12,1", "folder/b.csv": TEXT}))


@pytest.mark.parametrize("pack", [bytes, *PACKERS, lambda data: xlsx(data.decode(), S=ROWS)])
def test_size_limit_covers_unpacked_size(read, monkeypatch, pack):
    monkeypatch.setattr(_unpack, "MAX_BYTES", 5000)
    with pytest.raises(ValueError, match=r"limit of 0\.005 MB"):
        read(pack(TEXT.encode() + b"\n" * 5000))


def test_line_limits(read, monkeypatch):
    with pytest.raises(ValueError, match="400,001 columns, over the limit of 20,000"):
        read(gzip.compress((b"2021-03-12" + b",1" * 400_000 + b"\n") * 5))
    with pytest.raises(ValueError, match="1,000,000 characters"):
        read(b"1," * 600_000)
    monkeypatch.setattr(_grid, "MAX_LINES", 2)
    with pytest.raises(ValueError, match="limit of 2 lines"):
        read(TEXT.encode())


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (b"<!DOCTYPE html><p>Sign in", "web page"),
        (b'{"close": [1, 2]}', "JSON"),
        (bytes(range(256)), "neither text nor a workbook"),
        (TEXT.encode() + bytes(9), "line 4 has a NUL"),
        (zipped({}), "archive is empty"),
        (zipped({"p.csv": TEXT}, zipfile.ZIP_BZIP2), "unpack it first"),
        (in_zip(in_zip(in_zip(in_zip(TEXT)))), "more than 3 times"),
    ],
    ids=["html", "json", "binary", "nul", "empty zip", "zip method", "nested"],
)
def test_other_files(read, data, message):
    with pytest.raises(ValueError, match=message):
        read(data)


def test_workbook(read, excel):
    times = [pd.Timestamp("2021-03-12"), pd.Timestamp("2021-03-12 12:00")]
    rows = [["A title"], [], ["Date", "Close"], [times[0], 1.234], [times[1], "2,5"]]
    series = read(xlsx(Notes=[["Made up"]], Empty=[], Data=rows))
    assert (series.index.tolist(), series.tolist()) == (times, [1.234, 2.5])
    assert "sheet 'Data' of a workbook, header on row 3" in series.attrs["description"]


def test_workbook_with_stacked_header_and_months(read, excel):
    rows = [
        ["", "", "Real", "Total"],
        ["Date", "P", "Price", "Price"],
        [1950.09, 10.5, 1, 2],
        [1950.1, 11.25, 1, 2],
        ["", "October is a guess"],
    ]
    with pytest.raises(ValueError, match="1 'P', 2 'Real Price'"):
        read(xlsx(Data=rows))
    series = read(xlsx(Data=rows), column="P")
    assert (series.index.month.tolist(), series.tolist()) == ([9, 10], PRICES)


def test_sheet(read, excel):
    data = xlsx(One=[["2021-03-12", 1]], Two=ROWS)
    with pytest.raises(ValueError, match="'One', 'Two': pass sheet="):
        read(data)
    with pytest.raises(ValueError, match="not in the workbook"):
        read(data, sheet=2)
    assert read(data, sheet="two").tolist() == read(data, sheet=1).tolist() == PRICES


def test_a_cover_is_no_rival_to_a_series(read, excel):
    rows = [*ROWS, ["2021-03-16", 12]]
    listed = [[n, f"Table {n}", f"2021-03-1{n}", 250 + n] for n in range(1, 6)]
    series = read(xlsx(Cover=[["Issued", "2021-04-01", 1]], Contents=listed, Data=rows))
    assert series.tolist() == [*PRICES, 12]
    assert "no series in 'Cover', 'Contents'" in series.attrs["description"]
    with pytest.raises(ValueError, match="'Data', 'More': pass sheet="):
        read(xlsx(Contents=listed, Data=rows, More=[["X", *row] for row in rows]))


def test_bad_workbooks_do_not_end_the_interpreter(read, excel, monkeypatch):
    with pytest.raises(ValueError, match="workbook"):
        read(b"\xd0\xcf\x11\xe0" + bytes(600))
    with pytest.raises(ValueError, match="workbook"):
        read(xlsx('<row r="1048576"><c r="XFD1048576"><v>1</v></c></row>', Data=ROWS))
    monkeypatch.setattr(_workbook, "MAX_CELLS", 5)
    with pytest.raises(ValueError, match="limit of 5 cells"):
        read(xlsx(Data=ROWS))


def test_missing_extra(read, monkeypatch):
    monkeypatch.setitem(sys.modules, "python_calamine", None)
    with pytest.raises(ImportError, match=r"the extra \[excel\]"):
        read(xlsx(Data=ROWS))


def test_paths(tmp_path):
    with pytest.raises(FileNotFoundError):
        read_prices(tmp_path / "none.csv")
    with pytest.raises(ValueError, match="folder"):
        read_prices(tmp_path)
    with pytest.raises(ValueError, match="download it first"):
        read_prices("https://example.invalid/prices.csv")
    with pytest.raises(TypeError, match="path"):
        read_prices(3)
    if hasattr(os, "mkfifo"):
        os.mkfifo(tmp_path / "pipe")
        with pytest.raises(ValueError, match="pipe"):
            read_prices(tmp_path / "pipe")


@pytest.mark.parametrize(
    ("name", "value", "error"),
    [
        ("column", True, TypeError),
        ("column", ["Close"], TypeError),
        ("column", -1, ValueError),
        ("time_column", (0, 1, 2), ValueError),
        ("time_format", 8, TypeError),
        ("time_format", "yyyy-mm-dd", ValueError),
        ("time_format", "%d/%m", ValueError),
        ("time_format", "%Y-%m-%m", ValueError),
        ("time_format", "%Y%Q", ValueError),
        ("time_format", "%x %y", ValueError),
        ("time_format", "%d.%m.%Y", ValueError),
        ("dayfirst", "yes", TypeError),
        ("decimal", ";", ValueError),
        ("encoding", "zlib", ValueError),
        ("encoding", 8, TypeError),
        ("sheet", 0, ValueError),
        ("repeated", "mean", ValueError),
    ],
)
def test_bad_options(read, name, value, error):
    with pytest.raises(error, match=name):
        read(TEXT.encode(), **{name: value})
