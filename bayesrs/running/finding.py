"""Finding the alternatives and the replications that a user names to a study."""

from collections.abc import Hashable, Sequence

from bayesrs import _checks
from bayesrs.data.factors import levels_like
from bayesrs.procedures.space_setting import listing_of
from bayesrs.running.request import Request
from bayesrs.running.run import Run
from bayesrs.storage.files import NEXT_ATTEMPT, Pair


def named(run: Run, index: int, number: object) -> str:
    """Return the words for a replication in a message."""
    return f"replication {number} of alternative {_checks.plain(run.names[index])!r}"


def index_of(run: Run, name: Hashable) -> int:
    """Return the index of the alternative of this name, unless it is ruled out."""
    setting = run.setting
    why = "ruled out by known="
    if setting.listing is not None:
        (index,) = indices_in_space(run, [name])
    else:
        (position,) = _checks.positions(setting.as_listed.names, [name])
        index = setting.index_at(position)
        if position // setting.cells_per_design in setting.unstable:
            why = "unstable"
    if index is None:
        raise ValueError(f"{name!r} is {why}, so the study has no use for it")
    return index


def indices_in_space(
    run: Run, names: Sequence[object], factors: Sequence[Hashable] = ()
) -> list[int | None]:
    """Return each design's index, and list it if it is new; None if it is ruled out."""
    setting = run.setting
    listing = listing_of(setting)
    designs = {}
    for position, name in enumerate(names):
        if isinstance(name, str) and name in setting.names:
            designs[position] = setting.alternatives[setting.names.get_loc(name)]
            continue
        levels = levels_like(name, setting.alternatives[:1], factors)
        design = listing.given.design_like(levels or name)
        if listing.space.obeys(design):
            designs[position] = design
    indices = dict(zip(designs, run.enlist(list(designs.values())), strict=True))
    return list(map(indices.get, range(len(names))))


def standing_for(run: Run, index: int, number: int) -> Pair:
    """Return this replication, or if it failed in a common round, the result in its place."""
    attempt = number
    while run.in_rounds and (index, attempt) in run.failures:
        attempt += NEXT_ATTEMPT
    if attempt in run.journal.by_alternative[index]:
        return index, attempt
    return index, number


def pairs_of(run: Run, requests: list[Request]) -> list[Pair]:
    """Return the replications that these requests are for."""
    for request in requests:
        if not isinstance(request, Request):
            raise TypeError(f"expected a request from ask(), got {request!r}")
    names: list[Hashable]
    if run.setting.scenarios is None:
        names = [request.name for request in requests]
    else:
        names = [(request.name, request.scenario_name) for request in requests]
    if run.setting.listing is not None:
        # A request may have been handed out after this study was saved.
        indices_in_space(run, names)
    indices = _checks.positions(run.names, names)
    numbers = [request.replication for request in requests]
    return list(zip(indices, numbers, strict=True))


def require_held(run: Run, index: int, number: object) -> None:
    """Refuse a replication that has neither a result nor a failure."""
    if number not in run.journal.by_alternative[index] and (index, number) not in run.failures:
        raise ValueError(f"{named(run, index, number)} has no result to change")
