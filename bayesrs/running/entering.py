"""Entering what a study is told, or a correction, into its run."""

from collections.abc import Set

import numpy as np

from bayesrs.data.replications import before_gaps
from bayesrs.running.feeding import needs_every_stream
from bayesrs.running.journal import Correction
from bayesrs.running.run import Run
from bayesrs.storage.files import Output, Pair, round_of

Changes = dict[Pair, Output | None]
"""The new output of each replication, or None for one that is to have no result."""


def apply_changes(run: Run, changes: Changes, unnumbered: Set[Pair] = frozenset()) -> None:
    """Enter checked changes, of which the `unnumbered` were told without their numbers."""
    journal = run.journal
    results = {pair: output for pair, output in changes.items() if output is not None}
    has_failures = len(results) < len(changes)
    if has_failures:
        run.require_replaceable()
    corrected = _note_corrections(run, changes)
    unasked = results.keys() - journal.awaited - journal.waiting.keys() - corrected
    run.give(results)
    journal.unordered.update(unnumbered, unasked)
    if run.bound.keeps_proof and (unasked or journal.aside):
        _mind_missing_rows(run, unasked - unnumbered)
    is_late = needs_every_stream(run) and any(map(run.numbering.is_passed, results))
    if corrected or is_late:
        # The procedure starts afresh, so that nothing rests on what has changed.
        held = journal.results().items()
        standing = {pair: output for pair, output in held if pair not in journal.failures}
        run.begin_with(standing, journal.failures)
    elif has_failures or ((unnumbered or unasked) and journal.shuffles):
        run.replan()


def _note_corrections(run: Run, changes: Changes) -> set[Pair]:
    """Enter the failures, and return the replications that had a result or a failure before."""
    journal = run.journal
    corrected = set()
    for pair, new in changes.items():
        index, number = pair
        old = journal.by_alternative[index].pop(number, None)
        had_failed = bool(journal.failures.pop(pair, None))
        if had_failed or old is not None:
            journal.corrections.append(Correction(index, number, old, new))
            corrected.add(pair)
        if new is None:
            journal.enter_failure(pair, "crashed" if old is None else "was withdrawn")
    return corrected


def _mind_missing_rows(run: Run, unasked: Set[Pair]) -> None:
    """Set aside the results that a missing row puts in doubt, until that row is told.

    A row is missing if its number has been neither told nor handed out. It may have been left out
    because of its value, and no new replication can stand in for it.
    """
    journal = run.journal
    doubtful = (journal.aside | unasked) & journal.waiting.keys()
    blocked = doubtful & _around_missing_rows(run)
    journal.aside.clear()
    run.give({pair: journal.waiting[pair] for pair in doubtful - blocked})
    run.set_aside(blocked)


def _around_missing_rows(run: Run) -> set[Pair]:
    journal = run.journal
    known = [set(results) for results in journal.by_alternative]
    for index, number in [*journal.failures, *journal.awaited]:
        known[index].add(number)
    labels = [np.array(sorted(numbers), np.int64) for numbers in known]
    places = list(map(round_of, labels)) if run.in_rounds else labels
    usable = before_gaps(places, going_on=True)
    return {
        (index, number)
        for index, numbers in enumerate(labels)
        for number in numbers[~usable[index]].tolist()
    }
