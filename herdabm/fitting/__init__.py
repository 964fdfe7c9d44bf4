"""The model fitted to daily returns, by a filter over the market's hidden state."""

from ._fit import Fit, fit

# isort: split
# For the command line, and not public.
from ._fit import MAX_HORIZON as MAX_HORIZON
from ._fit import examine as examine
from ._fit import fit_checked as fit_checked
from ._fit import write_report as write_report
from ._likelihood import check_model as check_model

__all__ = ["Fit", "fit"]
