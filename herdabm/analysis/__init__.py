"""Statistics of returns, whether they come from agents, the SDE or real prices.

Every function takes an array, a Series, or a list of them. A list is pooled: each series keeps
its own standard deviation, and no interval, pair, burst or segment spans two of them.
"""

from ._density import log_pdf, tail_exponent
from ._intervals import bursts, conditional_pdfs, interval_pdf, return_intervals
from ._prepare import log_returns, normalize
from ._spectrum import psd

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
