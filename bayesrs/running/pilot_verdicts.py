"""What a run makes of its pilots together: the cuts to use, and whether the data bear them out."""

from collections.abc import Collection, Iterable

from bayesrs import _checks
from bayesrs.procedures.setting import Setting
from bayesrs.running.lengths import Lengths
from bayesrs.running.run import Run
from bayesrs.steady.pilot import SETTLED, cut_for
from bayesrs.steady.series import Cut
from bayesrs.steady.stages import is_hopeless


def cuts_of_settled(positions: Collection[int], lengths: Lengths, crn: bool) -> dict[int, Cut]:
    """Return a cut for each of these alternatives that has settled and has none yet."""
    pilots = {position: lengths.pilots[position] for position in sorted(positions)}
    cuts = {
        position: cut_for(pilot, lengths.aims, lengths.settings)
        for position, pilot in pilots.items()
        if pilot.status == SETTLED and pilot.cut is None
    }
    if not (crn and cuts):
        return cuts
    # Runs share their luck only over the stretch that both keep, so the first designs all get the
    # longest cut. That is then the shortest in use, and a later design has it unless it needs more.
    common = min(lengths.cuts.values(), default=max(cuts.values()))
    return {position: max(cut, common) for position, cut in cuts.items()}


def cuts_of_rivals(setting: Setting, lengths: Lengths) -> dict[int, Cut]:
    """Return cuts for any unstable alternatives that must stay in the run.

    A procedure needs more designs than it selects. So if only just enough are stable, one that is
    hopeless stays as their rival. Its runs are as long as its last in the pilot, where it lost.

    Raises:
        ValueError: Too few designs are stable even for that.
    """
    cells_by_design = setting.positions.reshape(-1, setting.cells_per_design).tolist()
    uncut_by_design = [
        [cell for cell in cells if not lengths.cut_of(cell)] for cells in cells_by_design
    ]
    stable_count = uncut_by_design.count([])
    if stable_count > lengths.top:
        return {}
    if stable_count == lengths.top:
        pilots = lengths.pilots
        peers = lengths.peers([pilot for pilot in pilots.values() if pilot.status == SETTLED])
        for cells in reversed(uncut_by_design):
            if any(is_hopeless(pilots[cell], lengths.aims, peers) for cell in cells):
                return {cell: Cut(pilots[cell].length // 2, pilots[cell].length) for cell in cells}
    raise _too_few_error(setting, lengths, uncut_by_design)


def _too_few_error(
    setting: Setting, lengths: Lengths, uncut_by_design: list[list[int]]
) -> ValueError:
    is_stable = [not cells for cells in uncut_by_design]
    which = f"only {_checks.listed(setting.designs[is_stable])}" if any(is_stable) else "no design"
    unstable = [lengths.pilots[cell] for cells in uncut_by_design for cell in cells]
    # The one response of a plain array has no name.
    names = [name for pilot in unstable for name in pilot.unsettled if name]
    responses = _checks.listed(dict.fromkeys(names)) or "the output"
    return ValueError(
        f"{which} reached a steady state, which is too few to select among; in the rest, "
        f"{responses} did not settle. Add designs with more capacity. If that is a running total, "
        "a row's number or a time, leave it out, or name it with SteadyState(time=...)"
    )


def contradicted(run: Run, lengths: Lengths, indices: Iterable[int]) -> list[int]:
    """Of these alternatives, return the positions of any whose data contradict their pilots."""
    data = run.ledger.replications(run.names, run.responses.known)
    positions = []
    for index in indices:
        position = run.setting.position_of(index)
        pilot = lengths.pilots.get(position)
        if pilot is None or pilot.status != SETTLED or not data.values[index].size:
            continue
        means = {}
        for name in filter(lengths.aims, pilot.traces):
            samples = data.responses[lengths.name_in_run(name)] if data.responses else data.values
            means[name] = samples[index]
        if pilot.is_contradicted_by(means, lengths.aims):
            positions.append(position)
    return positions


def may_reopen(run: Run, lengths: Lengths) -> bool:
    """Return whether the run is free to void replications and choose other lengths."""
    return lengths.settings.leaves_both and not (lengths.pilots_on_demand or run.earlier.results)
