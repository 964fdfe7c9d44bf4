"""Statistics of returns, whether they come from agents, the SDE or real prices.

Every function takes an array, a Series, or a list of them. A list is pooled: each series keeps
its own standard deviation, and no interval, pair, burst or segment spans two of them. Values are
taken in the order given, with a warning if the labels of a Series show that its time goes back.
"""

from ._density import log_pdf, tail_exponent
from ._intervals import bursts, conditional_pdfs, interval_pdf, return_intervals
from ._prepare import log_returns, normalize
from ._spectrum import psd

# isort: split
# For the other packages, and not public.
from ._binning import Binned as Binned
from ._binning import Density as Density
from ._binning import density as density
from ._binning import histogram as histogram
from ._binning import slope as slope
from ._intervals import OCTILE as OCTILE
from ._intervals import ConditionalLaws as ConditionalLaws
from ._intervals import IntervalLaw as IntervalLaw
from ._intervals import IntervalSums as IntervalSums
from ._intervals import between as between
from ._intervals import conditional_laws as conditional_laws
from ._intervals import interval_law as interval_law
from ._intervals import reduce_intervals as reduce_intervals
from ._labels import how_to_sort as how_to_sort
from ._labels import read_labels as read_labels
from ._power_law import cut_exponential as cut_exponential
from ._power_law import discrete_exponent as discrete_exponent
from ._series import Floats as Floats
from ._series import std as std
from ._spectrum import Spectrum as Spectrum
from ._spectrum import periodogram as periodogram
from ._spectrum import spectrum as spectrum

__all__ = [
    "bursts",
    "conditional_pdfs",
    "interval_pdf",
    "log_pdf",
    "log_returns",
    "normalize",
    "psd",
    "return_intervals",
    "tail_exponent",
]


def __dir__() -> list[str]:
    return list(__all__)
