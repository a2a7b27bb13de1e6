"""The true values that an experiment's runs are judged by."""

import copy
from typing import Any

import numpy as np

from bayesrs import _checks
from bayesrs.data.scenarios import Scenarios
from bayesrs.frequentist.instances import Fixed, Instance, Instances, Simulated
from bayesrs.numerics.arrays import Floats
from bayesrs.procedures.setting import Setting


def in_cells(instances: Any, scenarios: Scenarios) -> tuple[Any, Any]:
    """With an alternative for each design in each scenario; and the names of the designs."""
    count = len(scenarios.names)
    if isinstance(instances, Simulated):
        return instances, instances.names
    if isinstance(instances, Fixed) and instances.means.ndim == 2 and instances.k == count:
        sds = np.broadcast_to(instances.sds, instances.means.shape).ravel()
        if not instances.correlated:
            instances = Fixed(instances.means.ravel(), sds, noise=instances.noise)
    elif set(instances.responses) == set(scenarios.names):
        order = [instances.responses.index(name) for name in scenarios.names]
        cells = (own[:, order].ravel() for own in (instances.means, instances.sds))
        return Fixed(*cells), instances.names
    if instances.k % count or instances.k == count:
        raise ValueError(
            f"with {count} scenarios the instances need a mean for each design in each, but have "
            f"{instances.k}; give Fixed means of shape (designs, {count})"
        )
    return instances, _checks.labels(None, instances.k // count)


def for_setting(instances: Instances | Simulated, setting: Setting) -> Any:
    """Checked to have the responses; a real simulator with a column of true values for each."""
    if isinstance(instances, Simulated):
        return _with_values(instances, setting)
    held, wanted = _checks.listed(instances.responses, 20), setting.responses
    if held and not wanted:
        raise ValueError(f"the instances have the responses {held}; name one with objective=")
    _require_none([name for name in wanted if name not in instances.responses])
    return instances


def _with_values(real: Simulated, setting: Setting) -> Simulated:
    held, real = list(real.responses), copy.copy(real)
    if real.only_means and not setting.is_of_means:
        raise ValueError(
            "a Problem knows only its means, so give Simulated the true values of the tails or "
            "the scenarios"
        )
    if not held and not setting.others:
        # Its one column is its objective's.
        real.means = setting.sign * real.means
        return real

    def column(label: Any, sign: float) -> Floats:
        """With larger better."""
        names = setting.scenarios.names if setting.scenarios else []
        keys = [(label, name) if setting.others else name for name in names]
        if setting.across and set(keys) <= set(held):
            return setting.across.values(sign * real.means[:, list(map(held.index, keys))].ravel())
        if label is None:
            listed = _checks.listed(held, 20)
            raise ValueError(f"the instances have the responses {listed}; name one with objective=")
        _require_none([label] * (label not in held))
        return sign * real.means[:, held.index(label)]

    columns = list(map(column, setting.labels, np.ravel(setting.signs)))
    real.means = np.column_stack(columns) if setting.others else columns[0]
    return real


def _require_none(missing: list[Any]) -> None:
    if missing:
        raise ValueError(
            f"the instances have no true means of {_checks.listed(missing)}; use FixedResponses, "
            "FromPrior with responses=, or Simulated with a column of means for each"
        )


def true_values(instance: Instance, noise: Any, setting: Setting) -> Floats:
    """Of the designs, with larger better, for instances with a first axis of runs."""
    shape = *instance.means.shape[:2], -1
    means, sds = instance.means.reshape(shape).copy(), instance.sds.reshape(shape)
    for c, tail in setting.tails.items():
        means[..., c] = noise.tail(means[..., c], sds[..., c], tail, np.ravel(setting.signs)[c])
    cells = (setting.signs * means.reshape(instance.means.shape)).swapaxes(0, 1)
    return (cells if setting.across is None else setting.across.values(cells)).swapaxes(0, 1)
