"""What the name of a column says about it."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Sequence

from .._core.checks import show


def words(name: str) -> list[str]:
    """The words of a name, without case, accents, digits or punctuation."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name[:200])
    letters = unicodedata.normalize("NFKD", spaced.casefold())
    return re.findall(r"[^\W\d_]+", "".join(c for c in letters if not unicodedata.combining(c)))


def _vocabulary(text: str) -> frozenset[str]:
    return frozenset(words(text))


_DATE = _vocabulary(
    "date dates datetime day month year period data datum fecha tarih дата 日期 日付 날짜"
)
_TIME = _vocabulary("time timestamp unix epoch ts zeit uhrzeit heure hora ora время 时间 時刻")
_MAIN_TIME = _DATE | _TIME | _vocabulary("observationdate timeperiod tradedate opentime")
_ADJUSTED = _vocabulary("adj adjusted ajustado ajusté bereinigt")
_CLOSE = _vocabulary(
    "close closing schluss schlusskurs clôture cierre fechamento chiusura slot slotkoers "
    "zamknięcie закрытие 收盘 收盘价 終値 종가"
)
# From the most wanted to the least. These must be the whole name.
_PRICES = [
    _vocabulary("adjclose adjustedclose closeadj adjprice adjustedprice"),
    _CLOSE | _vocabulary("closelast closeprice closingprice"),
    _vocabulary("last lastprice pxlast último dernier zuletzt settle settlement"),
    _vocabulary("price prc prix precio preço prezzo preis kurs cours цена value obsvalue nav"),
]
ANY_PRICE = len(_PRICES) - 1
_BAR = _vocabulary("open high low bid ask")
_NOT_PRICES = _vocabulary(
    "volume vol tickvol volumen qty quantity size count trades spread turnover dividend dividends "
    "split splits earnings pe cape cpi consumer interest yield real change chg return returns "
    "prev previous factor id unnamed"
)
_INSTRUMENT = _vocabulary("ticker symbol name code isin permno instrument stock pair country")


def key(name: str) -> str:
    """A name without case, spaces or punctuation, for comparing with what a caller typed."""
    return "".join(filter(str.isalnum, unicodedata.normalize("NFKC", name).casefold()))


def is_main_time(name: str) -> bool:
    """Whether the whole name is a usual one for the time of a row."""
    return "".join(words(name)) in _MAIN_TIME


def is_date(name: str) -> bool:
    """Whether the name speaks of a date."""
    return not _DATE.isdisjoint(words(name))


def is_time(name: str) -> bool:
    """Whether the name speaks of a date or a time."""
    return is_main_time(name) or not (_DATE | _TIME).isdisjoint(words(name))


def is_clock(name: str) -> bool:
    """Whether the whole name is a usual one for the time of day."""
    return "".join(words(name)) in _TIME


def is_instrument(name: str) -> bool:
    """Whether the column says what each row is the price of."""
    return "".join(words(name)) in _INSTRUMENT


def is_not_price(name: str) -> bool:
    """Whether the name is that of a volume, a return, a dividend or the like."""
    return "%" in name or not _NOT_PRICES.isdisjoint(words(name))


def price_rank(name: str) -> int | None:
    """0 for the adjusted close, 1 for the close, more for other prices, else None."""
    parts = words(name)
    if is_not_price(name) or is_time(name):
        return None
    # Names such as "IBM.Adjusted" and "Close (USD)" have a word to spare.
    closes = not _CLOSE.isdisjoint(parts)
    if not _ADJUSTED.isdisjoint(parts) and (closes or parts[-1] == "adjusted"):
        return 0
    whole = "".join(words(re.sub(r"\([^()]*\)$", "", name[:200])))
    rank = next((rank for rank, known in enumerate(_PRICES) if whole in known), None)
    return 1 if rank is None and closes else rank


def is_known(name: str) -> bool:
    """Whether price files usually have a column of this name."""
    return is_main_time(name) or price_rank(name) is not None or "".join(words(name)) in _BAR


def listing(names: Sequence[str], positions: Sequence[int] | None = None) -> str:
    """The first few names, for a message."""
    shown = [show(str(name)) for name in names[:12]]
    if positions is not None:
        shown = [f"{position} {name}" for position, name in zip(positions, shown, strict=False)]
    more = f" and {len(names) - len(shown)} more" if len(names) > len(shown) else ""
    return ", ".join(shown) + more
