"""The true values that an experiment's runs are judged by."""

from collections.abc import Hashable, Sequence

import numpy as np
import pandas as pd

from bayesrs import _checks
from bayesrs.data.scenarios import Scenarios
from bayesrs.frequentist.instances import Fixed, Instance, Instances
from bayesrs.frequentist.known import require_agreement, require_joinable
from bayesrs.frequentist.noise import Noise
from bayesrs.frequentist.responses import FixedResponses
from bayesrs.frequentist.simulated import Simulated
from bayesrs.numerics.arrays import Floats
from bayesrs.procedures.setting import Setting


def in_cells(instances: Instances, scenarios: Scenarios) -> tuple[Instances, pd.Index]:
    """Return instances with an alternative for each design in each scenario, and designs' names.

    The user may give the scenarios as the columns of `Fixed`, as the responses of
    `FixedResponses`, or already as alternatives.
    """
    count = len(scenarios.names)
    if isinstance(instances, FixedResponses) and set(instances.responses) == set(scenarios.names):
        order = [instances.responses.index(name) for name in scenarios.names]
        cells = Fixed(instances.means[:, order].ravel(), instances.sds[:, order].ravel())
        return cells, instances.names
    if isinstance(instances, Fixed) and instances.means.ndim == 2 and instances.k == count:
        sds = np.broadcast_to(instances.sds, instances.means.shape)
        if not instances.correlated:
            instances = Fixed(instances.means.ravel(), sds.ravel(), noise=instances.noise)
    if instances.k % count != 0 or instances.k == count:
        raise ValueError(
            f"with {count} scenarios the instances need a mean for each design in each, but have "
            f"{instances.k}; give Fixed means of shape (designs, {count})"
        )
    return instances, _checks.labels(None, instances.k // count)


def require_responses(instances: Instances, setting: Setting) -> None:
    """Refuse instances that do not have the responses which the question is about."""
    if instances.responses and not setting.responses:
        raise _no_objective_error(instances.responses)
    if setting.known:
        require_joinable(instances)
        if isinstance(instances, FixedResponses):
            listed = setting.as_listed
            require_agreement(instances.means, instances.responses, listed.known, listed.names)
        if not instances.responses and len(setting.simulated) == 1:
            return
    missing = [name for name in setting.simulated if name not in instances.responses]
    if missing:
        raise _no_means_error(missing)


def values_of_instances(stacked: Instance, noise: Noise, setting: Setting) -> Floats:
    """Return the designs' true values, with larger better, for a first axis of runs."""
    runs, k = stacked.means.shape[:2]
    values = stacked.means.reshape(runs, k, -1).copy()
    sds = stacked.sds.reshape(runs, k, -1)
    signs = np.ravel(setting.signs)
    for column, tail in setting.tails.items():
        values[..., column] = noise.tail(values[..., column], sds[..., column], tail, signs[column])
    signed = setting.signs * values.reshape(stacked.means.shape)
    if setting.across is None:
        return signed
    # `Across` wants the cells along the first axis.
    of_designs = setting.across.values(signed.swapaxes(0, 1))
    return np.swapaxes(of_designs, 0, 1)


def values_of_simulator(simulated: Simulated, setting: Setting) -> Floats:
    """Return the designs' true values, with larger better, and a column for each if several."""
    if simulated.knows_only_means and not setting.is_of_means:
        raise ValueError(
            "a Problem knows only its means, so give Simulated the true values of the tails or "
            "the scenarios"
        )
    if not simulated.responses and not setting.others:
        # The simulator has one column of true means, which is the objective's.
        return setting.sign * simulated.means
    known = {name: np.array(values) for name, values in (setting.question.known or {}).items()}
    require_agreement(simulated.means, simulated.responses, known, simulated.names)
    columns = [
        sign * known[label]
        if label in known
        else _column_of_simulator(simulated, setting, label, sign)
        for label, sign in zip(setting.labels, np.ravel(setting.signs), strict=True)
    ]
    return np.column_stack(columns)[setting.design_positions] if setting.others else columns[0]


def _column_of_simulator(
    simulated: Simulated, setting: Setting, label: Hashable, sign: float
) -> Floats:
    """Return the true values of the objective or of one limit, with larger better."""
    responses = simulated.responses
    # The means need not name the response if just one is left to simulate.
    is_only_one = len({*setting.labels} - {*setting.known}) == 1
    if is_only_one and not responses:
        return sign * simulated.means
    if setting.scenarios is not None:
        names = setting.scenarios.names
        is_unnamed = not setting.others or (is_only_one and set(names) <= set(responses))
        headings = [name if is_unnamed else (label, name) for name in names]
        if set(headings) <= set(responses):
            positions = [responses.index(heading) for heading in headings]
            cells = sign * simulated.means[:, positions].ravel()
            return np.asarray(setting.scenarios.across.values(cells))
    if label is None:
        raise _no_objective_error(responses)
    if label not in responses:
        raise _no_means_error([label])
    return sign * simulated.means[:, responses.index(label)]


def _no_objective_error(responses: Sequence[Hashable]) -> ValueError:
    listed = _checks.listed(responses, 20)
    return ValueError(f"the instances have the responses {listed}; name one with objective=")


def _no_means_error(missing: Sequence[Hashable]) -> ValueError:
    return ValueError(
        f"the instances have no true means of {_checks.listed(missing)}; use FixedResponses, "
        "FromPrior with responses=, or Simulated with a column of means for each"
    )
