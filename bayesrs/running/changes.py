"""Finding which of the results that a study is told are new, and checking those."""

import numpy as np

from bayesrs import _checks
from bayesrs.running.entering import Changes
from bayesrs.running.finding import named, standing_for
from bayesrs.running.run import Run
from bayesrs.running.sheets import CRASHED, Entry
from bayesrs.running.workers.checking import checked_output, could_be_series
from bayesrs.steady.series import series_of
from bayesrs.storage.files import Output, Pair
from bayesrs.tables import overlap
from bayesrs.tables.responses import as_mapping


def changes_of(
    run: Run, entries: list[Entry], correcting: bool, reviving: bool
) -> tuple[Changes, set[Pair]]:
    """Return what the entries would change, and which of them came without numbers.

    Args:
        entries: The results that were told.
        correcting: Whether a value may take the place of another.
        reviving: Whether a value that was corrected or withdrawn may simply come back. A
            table may still have such a value, so it revives nothing that was withdrawn.
    """
    changes: Changes = {}
    unnumbered: set[Pair] = set()
    last_numbers: dict[int, int] = {}
    superseded = _superseded(run)
    for index, number, output in entries:
        if number is None:
            if correcting:
                raise ValueError("a correction needs replication=, the number of what it changes")
            number = _free_number(run, index, last_numbers.get(index), changes)
            last_numbers[index] = number
            unnumbered.add((index, number))
        number = _checks.whole("replication", number, 0)
        if output is not CRASHED:
            _, number = standing_for(run, index, number)
        pair = index, number

        held = run.journal.by_alternative[index]
        old = held.get(number, changes.get(pair))
        new = None
        if output is not CRASHED:
            new = _checked(run, pair, output, old if correcting else None)
        differs = not _is_same(old, new)

        was_superseded = differs and any(
            _is_same(former, new) for former in superseded.get(pair, ())
        )
        if was_superseded and not reviving:
            if not correcting or old is None or new is None:
                continue
            _checks.warn(
                f"{named(run, index, number)} goes back to {new}, which had been corrected"
            )

        is_known = number in held or pair in changes or pair in run.failures
        if not is_known:
            changes[pair] = new
        elif differs:
            if pair in changes or not correcting:
                raise _conflict(run, pair, old, new)
            changes[pair] = new
    return changes, unnumbered


def _free_number(run: Run, index: int, start: int | None, changes: Changes) -> int:
    """Return an alternative's first unused number, from `start` or else from the run's next."""
    number = run.numbering.next_number(index) if start is None else start
    held = run.journal.by_alternative[index]
    while number in held or (index, number) in changes or (index, number) in run.failures:
        number += 1
    return number


def _superseded(run: Run) -> dict[Pair, list[Output | None]]:
    """Return what each corrected replication has had before. None stands for a failure."""
    superseded: dict[Pair, list[Output | None]] = {}
    for index, number, old, _ in run.journal.corrections:
        superseded.setdefault((index, number), []).append(old)
    return superseded


def _checked(run: Run, pair: Pair, output: object, old: Output | None) -> Output:
    """Return a checked output. A correction of some responses keeps the `old` of the others."""
    index, _ = pair
    if isinstance(old, tuple):
        corrected = as_mapping(output)
        if corrected:
            output = dict(zip(run.responses.names, old, strict=True)) | dict(corrected)
    try:
        given = checked_output(_averaged(run, output, index))
        return run.acceptable_with_known(given, index)
    except ValueError as error:
        message = f"{named(run, *pair)} was given {error}"
        if output is None or "nan" in str(error).lower():
            message += ". If it failed, say so with fail()"
        raise ValueError(message) from None


def _averaged(run: Run, output: object, index: int) -> object:
    """Return the means of a steady-state run's series. Any other output is its means."""
    lengths = run.lengths
    responses = as_mapping(output) or {"value": output}
    if lengths is None or not any(map(could_be_series, responses.values())):
        return output
    cut = lengths.cut_of(run.setting.position_of(index))
    if cut is None:
        raise ValueError("a series, but no pilot has chosen its warm-up; go on with select")
    return series_of(output, cut.length, lengths.settings).steady_means(cut)


def _conflict(run: Run, pair: Pair, old: Output | None, new: Output | None) -> ValueError:
    index, number = pair
    if old is None:
        problem = f"{named(run, index, number)} was told to have failed"
    elif new is None:
        problem = f"{named(run, index, number)} already has a result"
    else:
        first_difference = np.ravel(overlap.is_same(old, new)).argmin()
        old_value = np.ravel(old)[first_difference]
        new_value = np.ravel(new)[first_difference]
        problem = str(overlap.changed(run.names[index], number, old_value, new_value))
    return ValueError(f"{problem}. To change it, use correct()")


def _is_same(old: Output | None, new: Output | None) -> bool:
    if old is None or new is None:
        return old is new
    return bool(overlap.is_same(old, new).all())
