import pytest


def slow_except(cases, *quick):
    """Parameters of which `make test` takes only a few, since each compiles for seconds."""
    return [pytest.param(case, marks=[pytest.mark.slow] * (case not in quick)) for case in cases]


def long_except(cases, *slow):
    """Parameters of a long statistical run, of which CI keeps a few to exercise its code."""
    return [
        pytest.param(case, marks=pytest.mark.slow if case in slow else pytest.mark.long)
        for case in cases
    ]
