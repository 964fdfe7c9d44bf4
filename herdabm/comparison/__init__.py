"""Finite populations against their limit, statistic by statistic.

`_study` checks the arguments, `_family` draws graphs and weights, and `_relaxation` says how long a
run must settle. `_replica` simulates and reduces one run, `_checkpoint` keeps the reductions,
`_exact` asks theory, and `_statistics` and `_table` turn both into rows.
`_required_agents` and `_findings` draw the conclusions, and `_page` sets them beside `_figures`,
`_return_figures` and `_convergence`, whose common parts are in `_panels`.
"""

from ._compare import Comparison, compare
from ._compare import narrated as narrated

__all__ = ["Comparison", "compare"]
