"""Parquet, Feather and Stata."""

import decimal
import gzip
import sys

import numpy as np
import pandas as pd
import pytest

from herdabm import read_prices, read_returns
from herdabm.prices import _grid

from .series import DAYS, check, walk

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

PRICES = walk().round(3)
FRAME = pd.DataFrame({"date": DAYS, "close": PRICES})
WRITERS = {
    "Parquet": pd.DataFrame.to_parquet,
    "Feather": pd.DataFrame.to_feather,
    "Stata": lambda frame, path: frame.to_stata(path, convert_dates={"date": "td"}),
    "new Stata": lambda frame, path: frame.to_stata(path, write_index=False, version=118),
}


@pytest.fixture
def path(tmp_path):
    pytest.importorskip("pyarrow")
    return tmp_path / "data"


@pytest.mark.parametrize("kind", WRITERS)
def test_a_panel_in_each_format(path, refusal, kind):
    returns = np.r_[np.nan, PRICES[1:] / PRICES[:-1] - 1]
    parts = [FRAME.assign(k=k, close=scale * PRICES, ret=returns) for k, scale in ((7, 1), (8, 2))]
    frame = pd.concat(parts, ignore_index=True).astype({"close": "float32", "k": float})
    WRITERS[kind](frame, path)
    assert "'7', '8' in 'k'" in refusal(path)
    series = read_prices(path, instrument=7)
    check(series, DAYS, PRICES)
    assert f"a {kind.split()[-1]} file" in series.attrs["description"]
    check(read_returns(path, instrument=8), DAYS[1:], np.diff(np.log(PRICES)))
    data = path.read_bytes()
    path.write_bytes(gzip.compress(data))
    check(read_prices(path, instrument=7), DAYS, PRICES)
    path.write_bytes(data[: len(data) // 2])
    assert "damaged" in refusal(path)


FRAMES = {
    "index": FRAME.set_index("date"),
    "unnamed index": FRAME.set_index("date").rename_axis(None),
    "filtered": FRAME.set_axis(np.arange(60) ** 2).rename(columns={"close": "XYZ"}),
    "two indices": FRAME.assign(tic="X").set_index(["tic", "date"]),
    "dates": FRAME.assign(date=DAYS.date),
    "zoned": FRAME.assign(date=DAYS.tz_localize("Asia/Tokyo")),
    "periods": FRAME.assign(date=DAYS.to_period("D")),
    "text": FRAME.assign(date=DAYS.strftime("%d.%m.%Y"), close=[f"${p:.4f}" for p in PRICES]),
    "digits": FRAME.assign(date=DAYS.strftime("%Y%m%d").astype(float)),
    "parts": FRAME.drop(columns="date").assign(year=DAYS.year, month=DAYS.month, day=DAYS.day),
    "decimals": FRAME.assign(close=[decimal.Decimal(f"{p:.3f}") for p in PRICES]),
    "nullable": FRAME.astype({"close": "Float32"}).assign(note=None, tags=[[1, 2]] * 60),
    "two headings": pd.DataFrame({("Open", "X"): 1.5, ("Close", "X"): PRICES}, DAYS.rename("Date")),
}


@pytest.mark.parametrize("frame", FRAMES.values(), ids=FRAMES)
def test_types_and_indices(path, frame):
    frame.to_parquet(path)
    check(read_prices(path), DAYS, PRICES)


@pytest.mark.filterwarnings("ignore:.*Feather")
def test_the_first_version_of_feather(path, refusal):
    FRAME.to_feather(path, version=1)
    check(read_prices(path), DAYS, PRICES)
    path.write_bytes(path.read_bytes()[:-200] + bytes([255] * 192) + path.read_bytes()[-8:])
    assert "damaged" in refusal(path)


def test_times_of_day(path):
    times = pd.date_range("2021-03-14 05:00", periods=60, freq="10min")
    zoned = times.tz_localize("UTC").tz_convert("America/New_York")
    days = times.normalize()
    for columns in {"t": zoned}, {"d": days, "t": times.time}, {"d": days, "t": times - days}:
        pd.DataFrame(columns | {"close": PRICES}).to_parquet(path)
        check(read_prices(path), times, PRICES)


@pytest.mark.parametrize("kind", ["Parquet", "Feather"])
def test_limits_and_the_missing_extra(path, refusal, monkeypatch, kind):
    WRITERS[kind](FRAME, path)
    monkeypatch.setattr(_grid, "MAX_LINES", 59)
    assert "limit of 59 lines" in refusal(path)
    monkeypatch.setitem(sys.modules, "pyarrow", None)
    with pytest.raises(ImportError, match=rf"{kind} .* extra \[parquet\]"):
        read_prices(path)


def stata(path, layout, counts):
    """pandas writes only some of Stata's formats, so this one is put in afterwards."""
    pd.DataFrame({"k": 7, "stamp": counts * 1.0, "close": PRICES}).to_stata(path, write_index=False)
    path.write_bytes(path.read_bytes().replace(b"%10.0g", layout.encode().ljust(6, b"\0"), 1))
    return path


def test_the_format_of_a_stata_column_says_what_it_counts(path, refusal):
    days = (DAYS - pd.Timestamp("1960")).days.to_numpy()
    for layout in "%td", "%-td", "%d", "%-d", "%tdDD":
        check(read_prices(stata(path, layout, days)), DAYS, PRICES)
    check(read_prices(stata(path, "%-tc", days * 86_400_000)), DAYS, PRICES)
    for layout, counts in ("%tC", days * 86_400_000), ("%tbcal", 1900 + np.arange(60)):
        for options in {}, {"time_column": "stamp"}:
            assert f"Stata's {layout[:3]}" in refusal(stata(path, layout, counts), **options)


def test_stata_values_that_share_a_label_keep_their_numbers(path):
    frame = pd.concat([FRAME.assign(k=1), FRAME.assign(k=2, close=2 * PRICES)])
    frame.to_stata(path, write_index=False, value_labels={"k": {1: "AAA", 2: "BBB"}})
    check(read_prices(path, instrument="BBB"), DAYS, 2 * PRICES)
    path.write_bytes(path.read_bytes().replace(b"BBB", b"AAA"))
    check(read_prices(path, instrument=2), DAYS, 2 * PRICES)
