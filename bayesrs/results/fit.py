"""From replications to a posterior."""

import dataclasses
from collections.abc import Hashable, Iterable, Sequence
from typing import Any

from bayesrs import _checks
from bayesrs.criteria.aims import Aims
from bayesrs.criteria.criterion import Criterion
from bayesrs.data.alternatives import Alternatives
from bayesrs.data.caveats import warn_of
from bayesrs.data.known import with_known
from bayesrs.data.scenarios import Scenarios
from bayesrs.models.binding import PriorArgument, bound_model, is_over_factors
from bayesrs.procedures.known import KnownArgument, known_responses
from bayesrs.procedures.setting import (
    ConstraintsArgument,
    ControlArgument,
    ObjectiveArgument,
    Question,
    Setting,
)
from bayesrs.results.analysis import Analysis
from bayesrs.results.posterior import Posterior, posterior_of
from bayesrs.tables.reader import as_reading
from bayesrs.tables.scenarios import require_every_scenario


def fit(
    data: object,
    prior: PriorArgument = None,
    goal: str = "max",
    crn: bool = False,
    *,
    by: Hashable | Sequence[Hashable] = None,
    value: Hashable = None,
    replication: Hashable = None,
    objective: ObjectiveArgument = None,
    constraints: ConstraintsArgument = None,
    criterion: Criterion | None = None,
    alternatives: Iterable[object] | None = None,
    control: ControlArgument = None,
    scenarios: Scenarios | None = None,
    known: KnownArgument = None,
    **reading: object,
) -> Posterior:
    """Return the posterior of the alternatives' means, given their replications.

    It warns if the data break the model in a way that could change which is best; see `check`.

    Args:
        data: A dict {name: values}; a 2-D array with a column per alternative; a DataFrame, in any
            layout that `read` takes; what `read` returns; or a `Summary`.
        prior: `GaussianProcess`, `NormalGamma`, `KnownVariance` or `LearnedPrior`. None is the
            reference prior, under which mean i is Student t with n − 1 degrees of freedom, location
            x̄ and scale s/√n. With `crn`: `NormalWishart`, `KnownCovariance`, or None for the
            reference prior under which every difference has the paired t distribution. `Beta`
            serves either way, and None is `Beta()` if every output is 0 or 1. For a `Model` of your
            own, and for several responses, see `Bayesian`.
        goal: "max" or "min".
        crn: Whether replication r of every alternative used the same random numbers. Values are
            paired by position, or by `replication` in a long DataFrame. Counts may differ if the
            sets of replications are nested; failing that, incomplete ones are left out, with a
            warning.
        by: The column, or list of columns, that names the alternatives in a long DataFrame.
        value: The output's column in a long DataFrame.
        replication: The column that numbers the replications, if there is one.
        objective: The response to optimise, where there are several. The data are then a long
            DataFrame with a column for each; a dict {name: a DataFrame, a dict of lists or a list
            of dicts}; or `read(path, value=[...])`. Otherwise it is as for `select`.
        constraints: Limits on the means of responses, as for `select`. Every PGS is then the
            probability of meeting them and being within δ of the best that does.
        criterion: A `Criterion` of your own. Every PGS is then the probability that it holds.
        alternatives: All that are to be compared, as for `select`, if the data hold only some.
            `GaussianProcess` predicts the others.
        control: Today's design, as for `select`. Any other is then good only if it is better.
        scenarios: As for `select`. The data are a long DataFrame with a column "scenario", or the
            one that `scenario=` names; or a dict {(name, scenario): values}. With `scenario=`
            alone, a design's value is its worst mean over the scenarios that the table has.
        known: The responses that a formula gives, as for `select`. The data need not have them,
            and a function needs `alternatives`. A design that is ruled out is left out, with
            any data that it has.
        reading: `layout`, `step`, `n`, `skip_missing` or `decimal`, as in `read`, for a DataFrame.

    Example:
        >>> import bayesrs as brs
        >>> post = brs.fit({"old": [41.2, 43.0, 40.1], "new": [38.9, 40.2, 39.5]}, goal="min")
        >>> round(post.pgs(delta=0.5, of="new"), 3)
        0.931
    """
    listed = None if alternatives is None else Alternatives.of(alternatives)
    aims = Aims.of(goal, objective, constraints, criterion)
    crn = _checks.flag("crn", crn)
    goal = "max" if aims.sign > 0 else "min"

    options: dict[str, Any] = {**reading, "by": by, "value": value, "replication": replication}
    names = None if listed is None else listed.names
    optional = known_responses(known, aims)
    read = as_reading(
        data, names, crn, aims.responses, scenarios=scenarios, optional=optional, **options
    )
    if read.constraints and constraints is None:
        _checks.warn("this run had constraints, but is fitted without any")
    if read.goal not in (None, goal):
        _checks.warn(f"this run had goal={read.goal!r}, but is fitted with goal={goal!r}")

    # Without `alternatives`, the designs are those of the data, which have only their names.
    if listed is None and read.untried and is_over_factors(prior):
        # A surface must also rule out the designs that a stored run has not yet tried.
        listed = Alternatives.of([*read.designs, *read.untried])
    designs = Alternatives(objects=[], names=read.designs, given=[]) if listed is None else listed
    _checks.several(len(designs.names))
    question = Question(
        objective=objective,
        constraints=constraints,
        criterion=criterion,
        control=control,
        scenarios=scenarios or read.scenarios,
        known=known,
    )
    setting = Setting.of(designs, goal, crn, question)
    samples = with_known(read.replications, setting)
    if listed is not None or setting.scenarios:
        samples = samples.among(setting.names)
    is_binary = not setting.others and samples.binary
    setting = dataclasses.replace(setting, binary=is_binary, picked=read.is_picked)

    model = bound_model(prior, setting)
    if setting.scenarios is not None:
        require_every_scenario(samples, setting, each_design=not model.over_factors)
    analysis = Analysis.of_users_data(model, samples, setting).with_fit(
        factor_names=read.factors, read_as=read.notes, reading_warnings=read.warnings
    )
    warn_of(analysis.caveats())
    return posterior_of(analysis)
