"""What the name of a column says about it."""

import functools
import re
import unicodedata
from collections.abc import Sequence
from typing import Any

from .._core.checks import show


@functools.lru_cache(maxsize=256)
def words(name: str) -> list[str]:
    """The words of a name, without case, accents, digits or punctuation."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name[:200])
    letters = unicodedata.normalize("NFKD", spaced.casefold())
    return re.findall(r"[^\W\d_]+", "".join(c for c in letters if not unicodedata.combining(c)))


def _vocabulary(text: str) -> frozenset[str]:
    return frozenset(words(text))


DATE = _vocabulary(
    "date dates datetime day month year period data datum fecha tarih дата 日期 日付 날짜 "
    "dlycaldt mthcaldt"
)
_TIME = _vocabulary("time timestamp unix epoch ts zeit uhrzeit heure hora ora время 时间 時刻")
MAIN_TIME = DATE | _TIME | _vocabulary("observationdate timeperiod tradedate opentime")
# The parts of a time that is spread over columns, from the largest down.
PARTS = {
    "year": _vocabulary("year yr y yy yyyy jahr année an año anno jaar år rok год 年"),
    "quarter": _vocabulary("quarter qtr q quartal trimestre"),
    "month": _vocabulary("month mon mo mth m mm monat mois mes mese maand miesiąc месяц 月"),
    "week": _vocabulary("week wk woche kw semaine semana"),
    "day": _vocabulary("day date dy d dd dom doy dayofyear tag jour día giorno dag dzień день 日"),
    "clock": _TIME | _vocabulary("hour hr h hh hhmm hhmmss stunde uur godzina час 时 時"),
    "minute": _vocabulary("minute minutes min mi mn m mm minuto minuta минута 分"),
    "second": _vocabulary("second seconds sec s ss sekunde seconde segundo секунда 秒"),
}
_ADJUSTED = _vocabulary("adj adjusted ajustado ajusté bereinigt")
_CLOSE = _vocabulary(
    "close closing schluss schlusskurs clôture cierre fechamento chiusura slot slotkoers "
    "zamknięcie закрытие 收盘 收盘价 終値 종가"
)
_CRSP_PRICES = _vocabulary("prc dlyprc mthprc priceorbidaskaverage")
# CRSP marks a midpoint of bid and ask by a minus sign.
SIGNED_PRICES = _CRSP_PRICES | {"altprc"}
# From the most wanted to the least. These must be the whole name.
_PRICES = [
    _vocabulary("adjclose adjustedclose closeadj adjprice adjustedprice"),
    _CRSP_PRICES,  # its closes are empty on days without a trade
    _CLOSE | _vocabulary("closelast closeprice closingprice"),
    _vocabulary("last lastprice lasttrade pxlast último dernier zuletzt settle settlement"),
    _vocabulary(
        "price prccd prccm trdprc prix precio preço prezzo preis kurs cours цена value obsvalue nav"
    ),
]
ANY_PRICE = len(_PRICES) - 1
_BAR = _vocabulary("open high low bid ask")
_NOT_PRICES = _vocabulary(
    "volume vol tickvol volumen qty quantity size count trades spread turnover dividend dividends "
    "split splits earnings pe cape cpi consumer interest yield real change chg return returns "
    "prev previous factor id unnamed"
)
INSTRUMENT = _vocabulary(
    "ticker tic ric symbol name code isin permno gvkey instrument stock pair country"
)
# Words in the names of what identifies a firm, from the most lasting; and of what describes one.
_IDENTIFIERS = words(
    "permno lpermno permco gvkey secid cik figi sedol isin cusip ncusip firm company security "
    "comnam conm name ticker tic ric symbol instrument stock pair"
)
ATTRIBUTE = _vocabulary("class shrcls cls type flag flg status exchange exch exchcd iid")
# Whole names, of which Compustat's is "trt1m"; then words in a name.
_RETURN = _vocabulary("ret return returns rtn dlyret mthret trtm")
_RETURN_WORDS = _RETURN | _vocabulary(
    "rets retx logret logreturn vwretd ewretd sprtrn rf smb hml rendite rendement retorno "
    "rendimiento rendimento доходность 收益率 涨跌幅"
)
LOG = _vocabulary("log ln logret logreturn logreturns lnret")
_PERCENT = _vocabulary("pct percent percentage")
_CHANGE = _vocabulary("change chg var variation variação")
_SUMS = _vocabulary("index cum cumulative price")
_USUAL = MAIN_TIME | _BAR | _RETURN_WORDS
_FIELDS = _BAR.union(_ADJUSTED, *_PRICES, _RETURN, words("volume px"))


def key(name: str) -> str:
    """A name without case, spaces or punctuation, for comparing with what a caller typed."""
    return "".join(filter(str.isalnum, unicodedata.normalize("NFKC", name).casefold()))


def is_one_of(name: str, vocabulary: frozenset[str]) -> bool:
    """Whether the whole name is in the vocabulary."""
    return "".join(words(name)) in vocabulary


def mentions(name: str, vocabulary: frozenset[str]) -> bool:
    """Whether a word of the name is in the vocabulary."""
    return not vocabulary.isdisjoint(words(name))


def is_time(name: str) -> bool:
    """Whether the name speaks of a date or a time, or spells the layout of one."""
    spelt = "yymm" in name.lower()
    return spelt or is_one_of(name, MAIN_TIME) or mentions(name, DATE) or mentions(name, _TIME)


def is_not_price(name: str) -> bool:
    """Whether the name is that of a volume, a return, a dividend or the like."""
    return "%" in name or mentions(name, _NOT_PRICES)


def is_percent(name: str) -> bool:
    """Whether the name speaks of percent. The `pct_change` of pandas gives fractions."""
    return "%" in name or (mentions(name, _PERCENT) and key(name) != "pctchange")


def return_rank(name: str) -> int | None:
    """0 for the plain name of a return, 1 for other names of returns, else None."""
    if is_one_of(name, _RETURN):
        return 0
    change = mentions(name, _CHANGE) and ("%" in name or mentions(name, _PERCENT))
    return 1 if (change or mentions(name, _RETURN_WORDS)) and not mentions(name, _SUMS) else None


def price_rank(name: str) -> int | None:
    """0 for the adjusted close, more for the close and then for other prices, else None."""
    if is_not_price(name) or is_time(name):
        return None
    # Names such as "IBM.Adjusted" and "Close (USD)" have a word to spare.
    closes = mentions(name, _CLOSE)
    if mentions(name, _ADJUSTED) and (closes or words(name)[-1] == "adjusted"):
        return 0
    whole = "".join(words(re.sub(r"\([^()]*\)$", "", name[:200])))
    rank = next((rank for rank, known in enumerate(_PRICES) if whole in known), None)
    return 2 if rank is None and closes else rank


def is_known(name: str) -> bool:
    """Whether files of prices or returns usually have a column of this name."""
    return is_one_of(name, _USUAL) or price_rank(name) is not None


def is_field(name: str) -> bool:
    """Whether every word of the name says what is measured, and none of what instrument."""
    return bool(words(name)) and _FIELDS.issuperset(words(name)) and key(name).isalpha()


def identifiers(columns: list[Any]) -> list[Any]:
    """The columns that are named as the code or name of a firm, the most lasting first."""
    found = [c for word in _IDENTIFIERS for c in columns if word in words(c.name)]
    return [column for column in found if not mentions(column.name, ATTRIBUTE)]


def listing(names: Sequence[str], positions: Sequence[int] = ()) -> str:
    """The first few names, each after its position if it has one, for a message."""
    shown = [show(str(name)) for name in names[:12]]
    shown = [f"{n} {name}" for n, name in zip(positions, shown, strict=False)] or shown
    return ", ".join(shown) + (f" and {len(names) - 12} more" if len(names) > 12 else "")
