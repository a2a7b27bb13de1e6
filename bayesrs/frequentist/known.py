"""Experiments with `known=`, whose true means the formulas complete."""

from collections.abc import Hashable, Mapping, Sequence

import numpy as np
import pandas as pd

from bayesrs import _checks
from bayesrs.criteria.aims import Aims
from bayesrs.data.known import disagreement
from bayesrs.frequentist.instances import Instance, Instances
from bayesrs.frequentist.noise import Normal
from bayesrs.numerics.arrays import Floats
from bayesrs.procedures.known import checked_known
from bayesrs.procedures.setting import Question, Setting


def evaluated(question: Question, instances: Instances) -> Question:
    """Return the question with its formulas worked out, if the instances were given designs.

    A setting has only the instances' names, from which a formula could read no factors.
    """
    if instances.designs is None:
        return question
    aims = Aims.of("max", question.objective, question.constraints, question.criterion)
    return question._replace(known=checked_known(question.known, aims, instances.designs))


def require_agreement(
    means: Floats,
    responses: Sequence[Hashable],
    known: Mapping[str, Floats],
    names: pd.Index,
) -> None:
    """Refuse true means, with a column for each of the `responses`, that contradict a formula."""
    for response, values in known.items():
        if response not in responses:
            continue
        given = means[:, responses.index(response)]
        for index in np.flatnonzero(given != values):
            if fault := disagreement(response, given[index], values[index]):
                raise ValueError(f"the true means of {_checks.plain(names[index])!r} have {fault}")


def require_joinable(instances: Instances) -> None:
    """Refuse instances whose outputs compiled code cannot make beside other responses."""
    if instances.correlated or not isinstance(instances.noise, Normal):
        raise ValueError(
            "with known=, instances must have independent alternatives and normal noise; for "
            "others, use your own simulator in Simulated"
        )


def completed(instance: Instance, responses: Sequence[str], setting: Setting) -> Instance:
    """Return the instance of the designs that are left, with each of the setting's columns.

    Args:
        instance: It has every alternative that the user listed.
        responses: The names of its columns. If it has none, it is of the one simulated response.
        setting: Its known responses get their values, and no noise.
    """
    if not responses:
        responses = setting.simulated
        no_correlation = np.ones((len(instance.means), 1, 1))
        instance = Instance(instance.means[:, None], instance.sds[:, None], no_correlation)
    assert instance.correlation_root is not None

    # A known response borrows the first column, whose numbers are then replaced.
    columns = [0 if name in setting.known else responses.index(name) for name in setting.columns]
    entries = np.ix_(setting.positions, np.array(columns))
    means = instance.means[entries]
    sds = instance.sds[entries]
    for column in np.flatnonzero(setting.is_known):
        means[:, column] = setting.known[setting.columns[column]]
        sds[:, column] = 0.0
    return Instance(means, sds, instance.correlation_root[entries])
