"""Finite populations against their limit, statistic by statistic.

`_study` checks the arguments, `_replica` simulates and reduces one run, `_checkpoint` keeps the
reductions, `_statistics` and `_table` turn them into rows, and `_findings`, `_figures` and `_page`
into a report.
"""

from ._compare import Comparison, compare

# isort: split
# For the other packages, and not public.
from ._compare import findings_of as findings_of

__all__ = ["Comparison", "compare"]
