import pytest

from herdabm._core import work


def test_a_budget_runs_out_at_the_same_call_whatever_is_cached():
    done = []

    @work.cached(8)
    def solve(size):
        work.spend(size)
        done.append(size)
        return size

    def search():
        with work.budget(10) as account, pytest.raises(work.OverBudgetError):
            for size in 3, 3, 5, 3, 4, 1:
                work.note(size, solve(size))
        return list(account.notes)

    assert search() == done == [3, 5]
    assert solve(4) == 4  # the refusal was not kept
    assert search() == [3, 5]
    assert done == [3, 5, 4]
