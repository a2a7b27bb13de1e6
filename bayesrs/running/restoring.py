"""Bringing a run back to where a checkpoint or a saved study left it."""

import collections
import copy

from bayesrs.procedures.protocol import Procedure
from bayesrs.running.run import Run
from bayesrs.running.stepper import Stepper
from bayesrs.storage.files import Contents, Pair, in_ranges


def restore(run: Run, stored: Contents) -> None:
    """The procedure sees the stored batches again, and the other results wait."""
    header = stored.header
    run.start_again()
    run.failures = dict(stored.failures)
    run.in_hand.unordered = in_ranges(stored.results, header.get("unordered", []))
    run.replan()
    if stored.seen and run.bound.forgets_looks:
        run.waiting = {pair: output for batch in stored.seen for pair, output in batch.items()}
        run.feed(list(run.waiting), sizes=map(len, stored.seen))
    else:
        for batch in stored.seen:
            run.waiting |= batch
            run.feed(list(batch))
    run.waiting |= stored.waiting
    if header["kind"] == "study":
        counting = stored.waiting.keys() - in_ranges(stored.waiting, header.get("unasked", []))
        run.in_hand.awaited = _still_out(run, stored)
    else:
        counting = in_ranges(stored.waiting, header.get("counted", []))
        counting |= stored.waiting.keys() & run.earlier.results.keys()
        run.in_hand.awaited = _unfinished(run, stored)
    run.hold({pair: stored.waiting[pair] for pair in counting})
    run.set_aside(in_ranges(stored.waiting, header.get("aside", [])))
    run.replan()


def _still_out(run: Run, stored: Contents) -> set[Pair]:
    """What a study has handed out, and has not been told."""
    out = set(map(tuple, stored.header.get("ahead", [])))
    if stored.header.get("asked") and stored.is_migrated:
        # Such a file does not list the batch, which is the one that the procedure asks for now.
        out.update(run.batch)
    return (out | _given_up(stored)) - stored.waiting.keys()


def _given_up(stored: Contents) -> set[Pair]:
    """The replications whose records were damaged, where the gaps in the numbers show them."""
    header = stored.header
    if not stored.given_up or header["crn"] or "unordered" in header or "earlier" in header:
        return set()
    recorded = stored.results.keys() | stored.failures.keys()
    counts = collections.Counter(index for index, _ in recorded)
    last = dict(sorted(recorded))
    numbered = {
        (index, number)
        for index, count in counts.items()
        for number in range(min(last[index], count + stored.given_up))
    }
    return numbered - recorded


def _unfinished(run: Run, stored: Contents) -> set[Pair]:
    """Of a checkpoint whose results all count, the replications that were still running."""
    if run.setting.crn:
        missing = run.earlier.missing_rounds(run.setting.k) if run.in_rounds else set()
        return {pair for pair in missing if not run.numbering.is_passed(pair)}
    first_own = dict.fromkeys(range(run.setting.k), 0)
    for index, number in run.earlier.results:
        first_own[index] = max(first_own[index], number + 1)
    recorded = stored.results.keys() | stored.failures.keys()
    begun = {
        (index, number)
        for index, _, stop in stored.header.get("counted", [])
        # No more than the records can have been running, whatever a damaged file says.
        for number in range(first_own[index], min(stop, first_own[index] + 2 * len(recorded)))
    }
    return begun - recorded


def as_it_ran(run: Run, looser: Procedure, stored: Contents) -> Contents:
    """The stored contents, with the batches that the looser procedure saw, if a proof needs them.

    A proof compares the values that share a round. Under a tighter δ it would choose other rounds,
    and so have a second chance to be wrong.
    """
    if not run.bound.keeps_proof:
        return stored
    earlier = copy.copy(run)
    earlier.budget, earlier.responses = None, copy.copy(run.responses)
    earlier.responses.names = stored.header.get("responses", [])
    earlier.stepper = Stepper(looser, run.setting, run.seed, None)
    restore(earlier, stored)
    earlier.catch_up()
    return stored._replace(seen=list(earlier.ledger.batches()), waiting=earlier.waiting)
