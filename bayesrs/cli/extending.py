"""Giving a study more designs, with its question and all that it has been told."""

import sys
from collections.abc import Mapping

from bayesrs import _checks
from bayesrs.cli.output import print_paragraph
from bayesrs.data.alternatives import Alternatives
from bayesrs.running.study import Study
from bayesrs.storage.description import describe
from bayesrs.storage.files import Pair
from bayesrs.storage.matching import places


def extended(old: Study, designs: Alternatives, budget: float | None) -> Study:
    """Return the study of these designs; `old` itself if it has just these, in any order.

    `budget` is for the runs from now on. By default they get what is left of the old one.
    """
    before = old.run.alternatives
    # This has each old design's place among the new ones, or None.
    new_places = places(describe(before.given), describe(designs.given))
    kept = [index for index, place in enumerate(new_places) if place is not None]
    added = sorted(set(range(len(designs.names))).difference(new_places))
    dropped = len(new_places) - len(kept)
    if not (added or dropped):
        return old
    _require_extendable(old, designs, kept)
    new = _asking_the_same(old, _joined(before, kept, designs, added), budget)
    _carry_over(old, new, kept)
    news = f"Designs added: {len(added):,}."
    if dropped:
        news += f" Dropped, with no results: {dropped:,}."
    if new.budget is not None:
        news += f" The budget is {new.budget:,} runs, and counts from now."
    print_paragraph(news, sys.stderr)
    return new


def _records(study: Study) -> set[Pair]:
    """Return the replications that have a result or have failed."""
    contents = study.stored_contents()
    return {*contents.results, *contents.failures}


def _cells_per_design(study: Study) -> int:
    """Return how many alternatives each design has: one for each scenario, or else one."""
    setting = study.run.setting
    return setting.k // len(setting.designs)


def _require_extendable(old: Study, designs: Alternatives, kept: list[int]) -> None:
    """Refuse designs with which the study would lose results, or its guarantee."""
    run = old.run
    cells = _cells_per_design(old)
    tried = {run.setting.position_of(index) // cells for index, _ in _records(old)}
    lost = sorted(tried.difference(kept))
    if lost:
        obstacle = (
            f"these designs leave out {_checks.listed(run.alternatives.names[lost])}, whose "
            "results the study holds. Give every design that has been run"
        )
    elif tried and not run.procedure.takes_any_data:
        obstacle = (
            f"the guarantee of {type(run.procedure).__name__} rests on the designs that it began "
            "with. Keep to those"
        )
    elif run.setting.costs is not None:
        obstacle = (
            "the study has a cost for each of its designs, and none for others. Keep to those"
        )
    elif run.setting.known:
        obstacle = (
            f"the study knows {_checks.listed(run.setting.known)} for each of its designs, and "
            "for no others. Keep to those"
        )
    elif isinstance(designs.given, Mapping) != isinstance(run.alternatives.given, Mapping):
        obstacle = "the study's designs were given in another form. Give these in the same way"
    else:
        return
    raise ValueError(f"{obstacle}, or begin a new study that has this one as --data")


def _joined(
    before: Alternatives, kept: list[int], now: Alternatives, added: list[int]
) -> Alternatives:
    """Return the kept designs and then the added, since a seed depends on its design's place."""
    objects = [before.objects[index] for index in kept] + [now.objects[index] for index in added]
    if not isinstance(now.given, Mapping):
        return Alternatives.of(objects)
    names = [*before.names[kept], *now.names[added]]
    return Alternatives.of(dict(zip(names, objects, strict=True)))


def _asking_the_same(old: Study, designs: Alternatives, budget: float | None) -> Study:
    """Return a study of other designs, with the old one's question and its results as data."""
    run = old.run
    if budget is None and old.budget is not None:
        spent = len(old.data) - len(run.earlier.results)
        budget = old.budget - spent
        if budget <= 0:
            raise ValueError("the study's budget is spent; give --budget for the further runs")
    question = dict(run.identity)
    question.update(alternatives=designs.given, budget=budget)
    if question["control"] is not None:
        # The study holds the control's place, which may have moved.
        question["control"] = run.setting.designs[run.setting.criterion.control]
    has_data = _records(old) or run.earlier.terms
    question["data"] = old if has_data else None
    return Study(**question)


def _carry_over(old: Study, new: Study, kept: list[int]) -> None:
    """Keep what `data=` leaves behind: the corrections, the units, and the seeds of old sheets."""
    run = new.run
    cells = _cells_per_design(old)
    new_index = {
        design * cells + cell: place * cells + cell
        for place, design in enumerate(kept)
        for cell in range(cells)
    }
    expected = {(new_index[index], number) for index, number in _records(old)}
    if not expected <= _records(new):
        raise ValueError(
            "with other designs the study could not use all of its results. Keep to its designs, "
            "or begin a new study that has this one as --data"
        )
    new.run.journal.corrections = [
        change._replace(position=new_index[change.position])
        for change in old.run.journal.corrections
    ]
    new.told.units = old.told.units
    # All designs share the streams under common random numbers, so there a place does not matter.
    same_places = run.setting.crn or kept == list(range(len(kept)))
    if same_places and run.earlier.terms and not run.setting.crn:
        # The results keep their places and numbers, so none of these streams is used twice.
        run.earlier.terms["streams"] = old.run.streams
    if not same_places or run.streams != old.run.streams:
        _checks.warn("the runs now have other seeds; tell an older sheet without its column seed")
