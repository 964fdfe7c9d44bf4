"""Runs in the form in which they are saved, to compare them and to damage them."""

from herdabm.trajectory import Record, record_of, revised


def saved(run):
    """The arrays of the group ``resume``."""
    return record_of(run).arrays()


def with_saved(run, arrays):
    """`run` as a pickle with these arrays would open."""
    rows, first_row, *_ = record_of(run)
    return revised(run, **Record.from_arrays(rows, first_row, arrays)._asdict())
