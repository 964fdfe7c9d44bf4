"""The long-run statistics of returns, which are noise on the hidden state of a market.

`_nodes`, `_modes` and `_hidden` put that state in a small basis, `_windows` and `_waits` follow it
from one large return to the next, and `_refine` enlarges the basis until a result is accurate.
"""
