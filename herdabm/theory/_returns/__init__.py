"""The long-run statistics of returns, which are noise on a hidden Markov state.

The solvers know that state only by the protocols of `_state`. `_hidden` supplies a market's.
"""
