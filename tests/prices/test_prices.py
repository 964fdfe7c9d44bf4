"""Layouts, times and numbers that read_prices must read rightly or refuse."""

import datetime
import json
import re

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from herdabm import read_prices

# An ordinary file must be read in silence.
pytestmark = pytest.mark.filterwarnings("error")

DAYS = ["2021-03-12", "2021-03-15"]
PRICES = [10.5, 11.25]


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    path = tmp_path_factory.mktemp("prices") / "prices.csv"

    def read(text, **options):
        path.write_bytes(text.encode())
        return read_prices(path, **options)

    return read


def with_times(*times, name="Date"):
    return f"{name}\tClose\n" + "".join(f"{time}\t{n}.5\n" for n, time in enumerate(times))


def with_prices(*prices):
    return "Date;Close\n" + "".join(f"2021-03-{n:02};{p}\n" for n, p in enumerate(prices, 1))


def check(series, times=DAYS, prices=PRICES):
    assert series.index.tolist() == [pd.Timestamp(time) for time in times]
    assert series.tolist() == prices


def test_result_and_attrs(read):
    series = read("Date,Close\n2021-03-16,.\n2021-03-15,11.25\n2021-03-12,10.5\n")
    check(series)
    assert (series.dtype, series.index.dtype, series.name) == (float, "datetime64[us]", "Close")
    assert json.loads(json.dumps(series.attrs)) == {
        "column": "Close",
        "time_column": "Date",
        "utc": False,
        "n_missing": 1,
        "n_nonpositive": 0,
        "n_repeated": 0,
        "description": (
            "Read 2 prices from comma-separated utf-8 text, header on line 1: times from 'Date' "
            "(year-month-day), prices from 'Close' (decimal point). Dropped 1 missing price; "
            "reversed the rows, which were newest first."
        ),
    }


# In these layouts, A and B stand for the two dates.
LAYOUTS = {
    "no header": "A,10.5\nB,11.25",
    "bars without header": "A;10;12;9;10.5;70\nB;10.5;12;10;11.25;80",
    "bar-separated": "date|close\rA|10.5\rB|11.25\r",
    "spaces": "Date   Close\n A   10.5 \n B  11.25\n",
    "decimal comma": "Datum;Erster;Schlusskurs\r\nA;1,0;10,5\r\nB;2,0;11,25\r\n",
    "padding": 'Date, Close/Last , Volume\nA, "10.5", 20200105\nB, 11.25 , 20200107\n',
    "adjusted": "DATE,CLOSE,ADJ_CLOSE\nA,1,10.5\nB,2,11.25",
    "close over last": "Date,Prev Close,Last Price,Close Price\nA,1,2,10.5\nB,1,2,11.25",
    "one of many": "Date,Nikkei,Dividend,Real Price,PE10\nA,10.5,1,2,3\nB,11.25,1,2,3",
    "time last": "Close,Note,Date\n10.5,x,A\n11.25,y,B",
    "row numbers": ",Date,XYZ\n0,A,10.5\n1,B,11.25",
    "pandas series": ",0\nA,10.5\nB,11.25",
    "R": '"X.Open" "X.Close" "X.Adjusted"\n"A" 1 2 10.5\n"B" 1 2 11.25',
    "title": 'sep=,\nA "title, 2021\n\nDate,Close\nA,10.5\nB,11.25',
    "metadata": "From,2021-01-01\nScale,1\n2021-04-01,7\nTime Period,X.Y\nA,10.5\nB,11.25",
    "headers": "Price,High,Close\nTicker,Z,Z\nDate,,\nA,12,10.5\nB,12,11.25",
    "units": "Date,Open,Close\n,USD,USD\nA,1,10.5\nB,1,11.25",
    "empty rows": "Date,Close,\n\nA,10.5,\n  \n,,\nB,11.25,\n,,\n",
    "trailing separator": "Date,Close\nA,10.5,\nB,11.25,",
    "two downloads": "Date,Close\nA,10.5\nDate,Close\n# more\nB,11.25",
    "footer": "Date,Close\nA,10.5\nB,11.25\nTotal,21.75\nSource: made up",
    "long note": 'Date,Close,Note\nA,10.5,"two\nlines"\nB,11.25,',
    "long note before the price": 'Date,Note,Close\nA,"two\n\nlines",10.5\nB,,11.25',
    "long note before the date": 'Note,Date,Close\n"two\nlines",A,10.5\n,B,11.25',
    "long heading": 'Date,Close,"Adj\nClose"\nA,1,10.5\nB,2,11.25',
    "title that opens a quote": '"Prices of\n"Date","Close"\nA,10.5\nB,11.25',
    "the same dates twice": "Bought,Sold,Price\nA,A,10.5\nB,B,11.25",
    "summary": "Date,Close\nA,10.5\nB,11.25\nMean of 2021,10.9\nHigh '21,11.25",
    "summary apart": "Date,Close\nA,10.5\nB,11.25\n\nQ1,10.9",
    "download date": "As of,Traded,Close\n2022-01-01,A,10.5\n2022-01-01,B,11.25",
    "expiry": "Date,Expiry,Settle\nA,2021-04-16,10.5\nB,2021-05-21,11.25",
}


def dated(text):
    for letter, day in zip("AB", DAYS, strict=True):
        text = re.sub(rf'\b{letter}\b(?! ")', day, text)
    return text


@pytest.mark.parametrize("text", LAYOUTS.values(), ids=LAYOUTS)
def test_layouts(read, text):
    check(read(dated(text)))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "empty"),
        ("Date,Close\n", "both a time and a price"),
        ("Date,Close\nA,null\nB,null", "no price above zero"),
        ("Date,Bid,Ask\nA,1,2\nB,1,2", "1 'Bid', 2 'Ask'; pass column="),
        ("Date,EUR,JPY\nA,,2\nB,.,2", "pass column="),
        ("Date,Volume\nA,1\nB,2", "no column looks like a price"),
        ("Date,Open,Volume\nA,1,7\nB,2,7", "no close, only 1 'Open'"),
        ("A,4,1,9,2\nB,4,1,9,2", "pass column="),
        ("Type,Close\nDate,X,Y\nA,1,2\nB,1,2", "pass column="),
        ("Open,Close\n1700,1800\n1701,1801", "time_column="),
        ("Bought,Sold,Price\nA,A,1\nA,B,2\nB,B,3", "time_column="),
        ("Date;Close\nMxi 2020;1\nApr 2020;2\nMar 2020;3", "'Mxi 2020' on line 2"),
        ("Date;Close\nMar 2020;1\nApr 2020;2\nMxi 2020;3", "'Mxi 2020' on line 4"),
        ("Date,Close\nA,10,5\nB,11,25", "line 2 has 3 fields where 2"),
        ("Date,Close,Volume\nA,999.5,7\nB,1,000.5,7", "line 3 has 4 fields"),
        ("Date,Open,Close,Volume\nA,1,2,70\nB,2,70\n2021-03-16,1,2,70", "line 3 has 3 fields"),
        ('Date,Close\nA,"10.5\nB,11.25', "line 2 has a stray quote"),
        ("Date,Close\n2021-03-1x,9\nA,1\nB,2", "'2021-03-1x' on line 2"),
        ("Date,Close\nA,1\n,9\nB,2", "line 3"),
        ("Date,Close\nA,1\nB,2\n2021-03-1x,9", "line 4"),
        ("Date,Close\nA,1\n2021-03-13;9\nB,2", "line 3"),
        ("Date,Open,Close\nA,1,2\nDate,Close,Open\nB,2,1", "line 3"),
        ("Date Adj Close Volume\nA 1 70\nB 2 80", "more words"),
        ("Date,Symbol,Close\nA,X,1\nB,X,2\nA,Y,3", "several instruments, 'X', 'Y'"),
    ],
)
def test_refused_layouts(read, text, message):
    with pytest.raises(ValueError, match=message):
        read(dated(text))


@pytest.mark.parametrize("column", [2, np.int64(2), "close y", "Y"])
def test_column(read, column):
    text = dated("Price,Close,Close,Open\nTicker,X,Y,Y\nDate,,,\nA,1,10.5,3\nB,1,11.25,3")
    check(read(text, column=column))


@pytest.mark.parametrize(
    ("column", "message"),
    [("Close", "'Close X', 2 'Close Y'"), ("Shut", "not among"), (3, "not among"), (0, "times")],
)
def test_wrong_column(read, column, message):
    with pytest.raises(ValueError, match=message):
        read(dated("Price,Close,Close\nTicker,X,Y\nA,1,2\nB,1,2"), column=column)


@pytest.mark.parametrize("second", ["Date", "Date.1", "Trade Date", "Oil date", ""])
def test_tables_side_by_side_do_not_share_dates(read, second):
    text = dated(f"Date,Gold,{second},Oil\n2020-01-02,1,A,10.5\n2020-01-03,2,B,11.25")
    with pytest.raises(ValueError, match="time_column="):
        read(text, column="Oil")
    check(read(text, column="Oil", time_column=2))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("Date,Ticker,Close\nA,OLD,10.5\nB,NEW,11.25", "joined 'OLD', 'NEW'"),
        ("Date,Close\nA,10.5\n\nOil\nDate,Close\nB,11.25", "'Oil' on line 4"),
    ],
)
def test_a_possible_change_of_instrument_warns(read, text, message):
    with pytest.warns(UserWarning, match=message):
        check(read(dated(text)))


def test_times_are_named_below_the_main_header(read):
    series = read("Price,High,Close\nTicker,Z,Z\nDate,,\n44267,12,10.5\n44270,12,11.25")
    check(series)
    assert series.attrs["time_column"] == "Date"


def test_time_column(read):
    check(read(dated("Bought,Sold,Price\n2020-01-01,A,10.5\nA,B,11.25"), time_column="sold"))
    series = read("20210312,930,10.5\n20210312,1000,11.25", time_column=(0, 1))
    check(series, ["2021-03-12 09:30", "2021-03-12 10:00"])


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("2021/3/15", "2021-03-15"),
        ("20210315", "2021-03-15"),
        ("20210315 093001", "2021-03-15 09:30:01"),
        ("20210315 093001250", "2021-03-15 09:30:01.25"),
        ("202103150930", "2021-03-15 09:30"),
        ("2021-03-15T09:30:01.123456789", "2021-03-15 09:30:01.123456"),
        ("2021年3月15日", "2021-03-15"),
        ("15.03.2021 24:00", "2021-03-16"),
        ("3/15/2021 12:05 AM", "2021-03-15 00:05"),
        ("3/15/21 1:05:00 pm", "2021-03-15 13:05"),
        ("15-Mar-62", "1962-03-15"),
        ("15MAR2021", "2021-03-15"),
        ("Monday, March 15, 2021", "2021-03-15"),
        ("Sept 2021", "2021-09-01"),
        ("2021-03", "2021-03-01"),
        ("202103", "2021-03-01"),
        ("1651", "1651-01-01"),
        ("44270.5", "2021-03-15 12:00"),
        ("1615800600", "2021-03-15 09:30"),
        ("1615800600250", "2021-03-15 09:30:00.25"),
        ("1615800600000000000", "2021-03-15 09:30"),
        ("-252460800", "1962-01-01"),
    ],
)
def test_time_formats(read, text, expected):
    check(read(with_times(text)), [expected], [0.5])


@pytest.mark.parametrize("clocks", [("00:00", "9:30"), ("0", "93000"), ("0000", "0930")])
def test_split_date_and_time(read, clocks):
    series = read("<DATE>,<TIME>,<CLOSE>\n20210315,{},10.5\n20210315,{},11.25".format(*clocks))
    check(series, ["2021-03-15", "2021-03-15 09:30"])
    assert series.attrs["time_column"] == ["<DATE>", "<TIME>"]


def test_october_has_one_decimal(read):
    series = read(with_times("1950.01", "1950.09", "1950.1", "1950.11"))
    assert series.index.month.tolist() == [1, 9, 10, 11]


def test_order_of_day_and_month(read):
    assert read(with_times("01/02/2021", "13/02/2021")).index[0].month == 2
    assert read(with_times("01/02/2021", "01/13/2021")).index[0].month == 1
    for dayfirst, month in ((True, 2), (False, 1)):
        assert read(with_times("01/02/2021"), dayfirst=dayfirst).index[0].month == month
    with pytest.raises(ValueError, match="line 2 is not a date with dayfirst=False"):
        read(with_times("13/02/2021"), dayfirst=False)
    months = pd.date_range("2020-01-01", periods=14, freq="MS")
    for layout in ("%d/%m/%Y", "%m/%d/%Y"):
        assert read(with_times(*months.strftime(layout))).index.tolist() == months.tolist()


@pytest.mark.parametrize(
    ("times", "message"),
    [
        (["01/02/2021", "02/02/2021"], "'01/02/2021' on line 2 .* dayfirst="),
        (["13/02/2021", "02/14/2021"], "line 2 has the day first .* line 3"),
        (["2021-02-28", "2021-02-29"], "line 3"),
        (["2021-02-01 10:00", "2021-02-01 10:60"], "line 3"),
        (["2021-11-01", "2021-12-01", "13/01/2021", "14/01/2021"], "swapped"),
        (["21/03/15", "21/03/16", "21/03/17"], "four digits"),
        (["2020.25", "2020.5"], "line 2"),
        (["2020.1", "2020.2"], "line 3"),
        (["1", "2"], "line 2"),
        (["18701", "18702"], "time_column="),
        (["1615800600000", "1615800660000000"], "one unit"),
        (["2021-03-15 10:00+01:00", "2021-03-15 10:01"], "has none"),
    ],
)
def test_refused_times(read, times, message):
    with pytest.raises(ValueError, match=message):
        read(with_times(*times))


def test_seconds_of_the_day_are_not_serial_days(read):
    text = with_times(44270, 44271, name="time")
    with pytest.raises(ValueError, match="time_column="):
        read(text)
    assert read(text, time_column=0).index[0] == pd.Timestamp("2021-03-15")


@pytest.mark.parametrize(
    ("times", "expected", "utc"),
    [
        (["13 00:00:00-05:00", "14 00:00:00-05:00", "15 00:00:00-04:00"], "13 00:00", False),
        (["13 00:00+09:00", "14 00:00+09:00", "15 00:00+09:00"], "13 00:00", False),
        (["12 19:00 EST", "13 19:00 EST", "14 20:00 EDT"], "13 00:00", True),
    ],
)
def test_daily_rows_stay_a_day_apart(read, times, expected, utc):
    series = read(with_times(*(f"2021-03-{time}" for time in times)))
    check(series, pd.date_range(f"2021-03-{expected}", periods=3), [0.5, 1.5, 2.5])
    assert series.attrs["utc"] is utc


@pytest.mark.parametrize("start", ["2021-03-14 06:00", "2021-11-07 05:00"])
def test_intraday_rows_keep_their_spacing(read, start):
    times = pd.date_range(start, periods=5, freq="30min")
    offsets = [-5, -5, -4, -4, -4] if times[0].month == 3 else [-4, -4, -5, -5, -5]
    texts = [f"{t + pd.Timedelta(hours=h)}{h:03}:00" for t, h in zip(times, offsets, strict=True)]
    series = read(with_times(*texts))
    assert series.index.tolist() == times.tolist()
    assert series.attrs["utc"]


@pytest.mark.parametrize(
    ("cells", "prices"),
    [
        (["1,234.5", "1,234"], [1234.5, 1234]),
        (["1.234,5", "1.234"], [1234.5, 1234]),
        (["1.234", "1.234.567"], [1234, 1234567]),
        (["1.234", "0.987"], [1.234, 0.987]),
        (["1\u202f234,5 €", "7 €"], [1234.5, 7]),
        (["CHF 1'234.50"], [1234.5]),
        (["₹1,23,456.5"], [123456.5]),
        (["R$ 5,25"], [5.25]),
        (["1.824e+03", "1.792e+03"], [1824, 1792]),
        (["1,824E+03"], [1824]),
        (["1.5E+03", "+.5", "\uff17"], [1500, 0.5, 7]),
    ],
)
def test_number_formats(read, cells, prices):
    assert read(with_prices(*cells)).tolist() == prices


@pytest.mark.parametrize(
    ("text", "price"),
    [
        ('Data,Último,Var%\n2021-03-12,"12.345","0,25%"', 12345),
        ('Date,Price,Vol.\n2021-03-12,"12.345","1.5K"', 12.345),
        ("Date,Close\n2021-03-12,12.345", 12.345),
        ("Date\tClose\tVolume\n2021-03-12\t12.345\t5000", 12.345),
    ],
)
def test_rest_of_the_file_decides_the_decimal_mark(read, text, price):
    assert read(text).tolist() == [price]


@pytest.mark.parametrize(
    "text",
    ["Date;Close\nA;12.345", 'Date,Close\nA,"12.345"', "Date,Close\nA,12.345\nB,998"],
)
def test_ambiguous_decimal_mark(read, text):
    with pytest.raises(ValueError, match=r"'12\.345' on line 2 .* decimal="):
        read(dated(text))
    assert read(dated(text), decimal=".").iloc[0] == 12.345
    assert read(dated(text), decimal=",").iloc[0] == 12345


@pytest.mark.parametrize("cell", ["2,5", "about 2", "2%", "2.5K", "1,2,3", "€2", "2²"])
def test_refused_numbers(read, cell):
    with pytest.raises(ValueError, match=f"'{cell}' on line 3"):
        read(with_prices("$1.5", cell, "$1.5"))


def test_decimal_is_checked(read):
    with pytest.raises(ValueError, match="not a number with decimal=','"):
        read(with_prices("1.5"), decimal=",")


def test_dropped_prices(read):
    assert read(with_prices("", ".", "null", "ND", "#N/A", 2)).attrs["n_missing"] == 5
    with pytest.warns(UserWarning, match="3 zero or negative prices .*line 3") as caught:
        series = read(with_prices(2, 0, "-$1.5", "(1.5)"))
    assert (series.tolist(), series.attrs["n_nonpositive"]) == ([2], 3)
    assert caught[0].filename == __file__
    with pytest.warns(UserWarning, match="'#DIV/0!' on line 3"):
        assert read(with_prices(2, "#DIV/0!", "inf")).attrs["n_missing"] == 2
    with pytest.warns(UserWarning, match="6 missing"):
        read(with_prices(2, *"......"))


@pytest.mark.parametrize("step", [1, -1])
def test_repeated_times(read, step):
    text = dated("Date,Close\n" + "\n".join(["A,1", "A,2", "B,3"][::step]))
    with pytest.warns(UserWarning, match="1 repeated time"):
        assert read(text).tolist() == [2, 3]
    for repeated, prices in (("first", [1, 3]), ("last", [2, 3]), ("keep", [1, 2, 3])):
        series = read(text, repeated=repeated)
        assert (series.tolist(), series.attrs["n_repeated"]) == (prices, 1)


def test_many_repeats_need_a_decision(read):
    with pytest.raises(ValueError, match="repeated="):
        read(dated("Date,Close\nA,1\nA,50\nB,2\nB,51"))


@pytest.mark.parametrize("quote", ["", '"'])
def test_rows_far_below_the_sample_are_read_and_checked(read, quote):
    times = pd.date_range("2000-01-01", periods=4500)
    lines = [f"{time:%Y-%m-%d},{quote}{n}.5{quote},7" for n, time in enumerate(times)]
    lines.insert(0, "Date,Close,Volume")
    check(read("\n".join(lines)), times, [n + 0.5 for n in range(4500)])
    for end, message in (("1,000.5,7", "line 4502 has 4 fields"), ("1x5,7", "on line 4502")):
        with pytest.raises(ValueError, match=message):
            read("\n".join([*lines, f"2021-03-12,{end}"]))


def test_rows_out_of_order(read):
    with pytest.warns(UserWarning, match="out of order"):
        series = read(with_times("2021-03-02", "2021-03-03", "2021-03-01"))
    assert series.tolist() == [2.5, 0.5, 1.5]


@pytest.mark.filterwarnings("ignore:.*suspect move")
@given(
    rows=st.dictionaries(
        st.datetimes(datetime.datetime(1700, 1, 1), datetime.datetime(2200, 1, 1)),
        st.floats(1e-9, 1e12),
        min_size=1,
    ),
    separator=st.sampled_from("\t;|"),
    layout=st.sampled_from(["%Y-%m-%d", "%d.%m.%Y", "%m/%d/%Y", "%d %b %Y", "%Y%m%d"]),
    decimal=st.sampled_from(".,"),
)
def test_round_trip(read, rows, separator, layout, decimal):
    times = sorted(rows)
    lines = [
        f"{time:{layout} %H:%M:%S.%f}{separator}{repr(rows[time]).replace('.', decimal)}"
        for time in times
    ]
    series = read("\n".join(lines), decimal=decimal, dayfirst=layout.startswith("%d"))
    check(series, times, [rows[time] for time in times])


PIECES = [*',,,;\t" \n\n\n', *DAYS, "1/2/21", "9:30", "1.5", "1e999", "0", "-7", "Date", "Close"]


@pytest.mark.filterwarnings("ignore::UserWarning")
@given(st.lists(st.sampled_from(PIECES), max_size=30))
def test_any_text_gives_prices_or_a_value_error(read, pieces):
    try:
        series = read("".join(pieces))
    except ValueError as error:
        assert "prices.csv" in str(error)
    else:
        assert (series > 0).all()
        assert series.index.is_monotonic_increasing
