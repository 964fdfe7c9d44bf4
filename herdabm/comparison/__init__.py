"""Finite populations against their limit, statistic by statistic.

`_study` checks the arguments, `_replica` simulates and reduces one run, `_checkpoint` keeps the
reductions, `_statistics` and `_table` turn them into rows. `_required_agents` and `_findings`
draw the conclusions, and `_page` sets them beside `_figures`, `_return_figures` and `_convergence`.
"""

from ._compare import Comparison, compare

__all__ = ["Comparison", "compare"]
