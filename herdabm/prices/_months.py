"""The names of months and weekdays in twenty languages, whatever the locale of the machine."""
# ruff: noqa: RUF001

from __future__ import annotations

from ._names import words

# The forms are those of the Unicode CLDR. One that begins a longer one is left out.
_MONTHS = [
    frozenset(form for name in names.split() for form in words(name))
    for names in (
        "january jänner janvier enero janeiro gennaio januari tammikuuta stycznia styczeń ledna "
        "leden januára ianuarie ocak января январь січня січень ιανουαρίου ιανουάριος",
        "february février febrero fevereiro febbraio helmikuuta lutego luty února februára "
        "februarie şubat февраля февраль лютого лютий φεβρουαρίου φεβρουάριος",
        "march mar mars marzo março maart mrt marts maaliskuuta marca marzec března březen marec "
        "március martie марта березня березень μαρτίου μάρτιος maret mrz maerz",
        "avril abril aprile huhtikuuta kwietnia kwiecień dubna duben apríla április aprilie nisan "
        "апреля апрель квітня квітень απριλίου απρίλιος",
        "mayo maio maggio mei toukokuuta maja května květen május mayıs mayis мая май травня "
        "травень μαΐου μάιος",
        "june juin junio junho giugno kesäkuuta czerwca czerwiec června čvn červen júna június "
        "iunie haziran июня июнь червня червень ιουνίου ιούνιος",
        "july juillet julio julho luglio heinäkuuta lipca lipiec července čvc červenec júla "
        "július iulie temmuz июля июль липня липень ιουλίου ιούλιος",
        "août agosto augustus augusti elokuuta sierpnia sierpień srpna srpen augusta augusztus "
        "ağustos августа серпня серпень αυγούστου αύγουστος agustus",
        "september septembre septiembre setembro settembre syyskuuta września wrzesień září "
        "septembra szeptember septembrie eylül сентября сентябрь вересня вересень σεπτεμβρίου "
        "σεπτέμβριος setiembre",
        "october oktober octobre octubre outubro ottobre lokakuuta października října říjen "
        "októbra octombrie ekim октября октябрь жовтня жовтень οκτωβρίου οκτώβριος",
        "november novembre noviembre novembro marraskuuta listopada listopadu novembra noiembrie "
        "kasım kasim ноября ноябрь листопада νοεμβρίου νοέμβριος",
        "december dezember décembre diciembre dezembro dicembre desember joulukuuta grudnia "
        "grudzień prosince prosinec decembra decembrie aralık aralik декабря декабрь грудня "
        "грудень δεκεμβρίου δεκέμβριος",
    )
]
# By their first letters: English, German, French, Spanish, Italian, Portuguese and Dutch.
WEEKDAY = (
    r"(?:(?:mon|tue|wed|thu|fri|sat|sun|die|mit|don|fre|sam|son|lun|mar|mer|jeu|ven|dim|mi[eé]|jue"
    r"|vie|s[aá]b|dom|gio|seg|ter|qua|qui|sex|maa|din|woe|vri|zat|zon)[^\W\d]*(?:-feira)?"
    r"|mo|di|mi|do|fr|sa|so|ma|wo|vr|za|zo)"
)


def month_of(name: str) -> int:
    """The number of the one month that has this name or begins so, or else 0."""
    start = "".join(words(name.lower()))
    found = [n for n, forms in enumerate(_MONTHS, 1) if start in forms] or [
        n for n, forms in enumerate(_MONTHS, 1) if any(form.startswith(start) for form in forms)
    ]
    return found[0] if len(found) == 1 and len(start) >= 3 else 0
