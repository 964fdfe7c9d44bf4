"""Times over several columns, in bare digits, and with the months of other languages."""

import numpy as np
import pandas as pd
import pytest

from herdabm import read_prices
from herdabm.prices._date_fields import month_of

from .series import DAYS, check, walk

pytestmark = pytest.mark.filterwarnings("error")

MONTHS = pd.date_range("1998-03", periods=60, freq="MS")
HOURS = pd.date_range("2019-12-30 20:00", periods=60, freq="h")
MINUTES = pd.date_range("2019-12-31 22:00", periods=60, freq="5min")
SECONDS = pd.date_range("2019-12-31 23:58:01", periods=60, freq="7s")


def text(header, layout, times):
    # A "~" drops the zero after it, as a number would.
    cells = [time.replace("~0", "").replace("~", "") for time in times.strftime(layout)]
    return "\n".join([header, *map(str.format, cells, walk())])


@pytest.mark.parametrize(
    ("header", "layout", "times"),
    [
        ("year mon day rate", "%Y %m %d {}", DAYS),
        ("Day,Month,Year,Close", "~%d,~%m,%Y,{}", DAYS),
        ("Close,MM,DD,YY", "{},%m,%d,%y", DAYS),
        ("Jahr;Monat;Tag;Kurs", "%Y;~%m;~%d;{}", DAYS[::-1]),
        ("Year,Month,Day,Price", "%Y.0,~%m.0,~%d.0,{}", DAYS),
        ("Year,Month,Day,Price", "%Y,%b,~%d,{}", DAYS),
        ("vuosi,kk,pv,hinta", "%Y,~%m,~%d,{}", DAYS),
        ("Year,kk,pv,hinta", "%Y,~%m,~%d,{}", DAYS),
        ("", "%Y,~%m,~%d,{}", DAYS),
        ("", "~%d ~%m %Y {}", DAYS),
        ("", "~%m ~%d %Y {}", DAYS),
        ("", "%d %b %Y {}", DAYS),
        ("year,doy,price", "%Y,%j,{}", DAYS),
        ("Year,Month,Close", "%Y,~%m,{}", MONTHS),
        ("Year,Month,Close", "%Y,%B,{}", MONTHS),
        ("", "%Y ~%m {}", MONTHS),
        ("year,week,price", "%G,%V,{}", pd.date_range("2020-06-01", periods=60, freq="7D")),
        ("Date,Year,Month,Close", "%Y-%m-%d,%Y,%m,{}", DAYS),
        ("Date,Hour,Price", "%Y-%m-%d,~%H,{}", HOURS),
        ("date,hour,minute,price", "%Y%m%d,~%H,~%M,{}", MINUTES),
        ("yyyy,mm,dd,hh,mm,ss,price", "%Y,~%m,~%d,~%H,~%M,~%S,{}", SECONDS),
        ("year,month,day,time,price", "%Y,%m,%d,%H:%M,{}", MINUTES),
        ("year,month,day,hhmm,price", "%Y,%m,%d,~%H%M,{}", MINUTES),
        ("", "%m/%d/%Y ~%I:%M %p {}", HOURS),
        ("Date,Hour,Min,Max,Close", "%Y-%m-%d,~%H,7.5,99.5,{}", HOURS),
        ("<DATE>,<TIME>,<CLOSE>", "%y%m%d,%H%M%S,{}", HOURS),
        ("<DATE>;<TIME>;<CLOSE>", "%d%m%y;%H%M;{}", HOURS),
        ("date,close", "%y%m%d,{}", DAYS),
        ("date,close", "%y%m%d,{}", pd.bdate_range("1962-07-03", periods=60)),
        ("date,close", "%y%m%d,{}", pd.bdate_range("1999-12-01", periods=60)),
        ("date,close", "~%y%m%d,{}", pd.bdate_range("2004-02-02", periods=60)),
        ("date,close", "~%d%m%Y,{}", DAYS),
        ("date,close", "%m%d%Y,{}", DAYS),
        ("date,close", "%d%b%Y:%H:%M:%S,{}", SECONDS),
        ("date,close", "%y-%m-%d,{}", DAYS),
        ("date,close", "%y%m%d,{}", MONTHS),
        ("date,close", "%y%m%d,{}", pd.bdate_range("2019-01-02", periods=8)),
        ("date,close", "%y%m%d%H%M,{}", HOURS),
        ("<DTYYMMDD>,<CLOSE>", "%y%m%d,{}", DAYS),
        ("Year,Month,Date,Close", "%Y,~%m,~%d,{}", DAYS),
        ("Date,Time,Hour,Close", "%Y-%m-%d,%H:%M,~%H,{}", MINUTES),
        ("Date,Hour,Close", "%Y-%m-%d,16,{}", DAYS),
        ("Date,Heure,Cours", "%d/%m/%Y,%Hh%M,{}", HOURS),
        ("Date,Time,Close", "%Y-%m-%d,~%I %p,{}", HOURS),
    ],
)
def test_layouts_of_time(saved, header, layout, times):
    order = np.argsort(times)
    check(read_prices(saved(text(header, layout, times))), times[order], walk()[order])


def test_counts_of_days_are_not_taken_for_digits_of_a_date(saved):
    days = pd.bdate_range("2011-01-24", periods=60)  # 40567 could be 4 May 1967
    frame = pd.DataFrame({"Date": (days - pd.Timestamp("1899-12-30")).days, "Close": walk()})
    check(read_prices(saved(frame)), days, walk())
    check(read_prices(saved(frame.assign(Time="16:00"))), days + pd.Timedelta("16h"), walk())


@pytest.mark.parametrize(
    ("header", "cell"), [("year,quarter", "{},{}"), ("year,qtr", "{},Q{}"), ("date", "{}Q{}")]
)
def test_quarters(saved, header, cell):
    times = pd.date_range("2001", periods=60, freq="QS")
    rows = [f"{cell.format(t.year, t.quarter)},{p}" for t, p in zip(times, walk(), strict=True)]
    check(read_prices(saved("\n".join([f"{header},price", *rows]))), times, walk())


@pytest.mark.parametrize(
    ("layout", "keys"),
    [
        ("%Y,~%m,~%d,~%H,~%M,{}", ("a", "b", "c", "d", "e")),
        ("~%M,~%H,~%d,~%m,%y,{}", (4, 3, 2, 1, 0)),
        ("%Y-%m-%d,~%H,~%M,x,x,{}", ["a", "b", "c"]),
    ],
)
def test_the_caller_names_the_parts(saved, layout, keys):
    path = saved(text("a,b,c,d,e,price", layout, MINUTES))
    check(read_prices(path, time_column=keys), MINUTES, walk())


@pytest.mark.parametrize(
    ("content", "words"),
    [
        ("year,month,day,p\n2021,2,26,1.5\n2021,2,30,1.5", "'2021-2-30' on line 3"),
        ("year,month,day,p\n2021,2,26,1.5\n2021,,27,1.5\n2021,3,1,1.5", "line 3"),
        ("date,p\n" + "".join(f"{y % 100:02}1231,1.5\n" for y in range(1915, 2020)), "four digits"),
        ("date,p\n251230,1.5", "leaves its place"),
        ("Date;Close\n15 jui 2021;1", "time"),
        ("date,p\n" + "".join(f"31/12/{y},1.5\n" for y in range(10, 20)), "four digits"),
        ("year,day,p\n" + "".join(f"2021,{d},{d}.5\n" for d in range(5, 25)), "time_column="),
        ("date,a,price\nabout 202101,1,1.5\n202102,1,1.5\n202103,1,1.5", "line 2"),
    ],
    ids=lambda text: text[:24],
)
def test_refused_dates(saved, refusal, content, words):
    assert words in refusal(saved(content))


def test_numbered_instruments_are_not_months(saved, refusal):
    rows = [f"{year},{k},{10 * k + year / 1e3}" for year in range(1990, 2010) for k in (1, 2, 3)]
    assert "instrument=" in refusal(saved("\n".join(["year,k,price", *rows])))


@pytest.mark.parametrize(
    "cell",
    [
        "15. März 2021",
        "15-Mrz-21",
        "Mo., 15.03.2021",
        "lundi 15 mars 2021",
        "15 de marzo de 2021",
        "15/mar/2021",
        "15 mrt. 2021",
        "15 марта 2021 г.",  # noqa: RUF001
        "2021. márc. 15.",
        "15. března 2021",
        "15. maaliskuuta 2021",
        "2021년 3월 15일",
    ],
)
def test_months_in_other_languages(saved, cell):
    check(read_prices(saved(f"Date;Close\n{cell};1,5")), [pd.Timestamp("2021-03-15")], [1.5])


def test_the_names_of_months_are_those_of_the_cldr():
    babel = pytest.importorskip("babel")
    for code in "en de de_AT fr es pt it nl sv da nb fi pl cs sk hu ro tr ru uk el id".split():  # noqa: SIM905
        for forms in babel.Locale.parse(code).months.values():
            for number, name in [*forms["wide"].items(), *forms["abbreviated"].items()]:
                assert month_of(name) == month_of(name.upper()) == number, (code, name)
