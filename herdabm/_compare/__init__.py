"""The parts of `compare`, in the order that data flows through them.

`study` checks the arguments, `replica` simulates and reduces one run, `checkpoint` keeps the
reductions, `statistics` and `table` turn them into rows, and `findings`, `figures` and `page` into
a report.
"""
