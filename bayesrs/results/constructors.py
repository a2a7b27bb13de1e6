"""The public kinds of `Posterior`. Each only checks its arguments and makes a belief."""

import math
from collections.abc import Hashable, Mapping, Sequence
from typing import cast

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from bayesrs import _checks
from bayesrs.data.problem import SelectionProblem
from bayesrs.models.bernoulli.belief import BetaBelief
from bayesrs.models.bernoulli.models import BetaModel
from bayesrs.models.bernoulli.prior import Beta
from bayesrs.models.correlated.belief import CorrelatedBelief
from bayesrs.models.correlated.joint import JointBelief
from bayesrs.models.correlated.nested import NestedBelief
from bayesrs.models.correlated.priors import checked_matrix
from bayesrs.models.independent.belief import IndependentBelief
from bayesrs.models.learned.belief import LearnedBelief
from bayesrs.procedures.setting import Setting
from bayesrs.results.analysis import Analysis
from bayesrs.results.posterior import Posterior

PerAlternative = ArrayLike | Mapping[Hashable, float]
"""Numbers in the alternatives' order, or by their names."""


class IndependentPosterior(Posterior):
    """Independent means W_i = loc_i + scale_i T_i, with T_i Student t on df_i degrees of freedom.

    `fit` makes one from data. PGS is exact to 1e-8, and all k values together cost O(k).

    Args:
        loc: The centres, with the output's own sign.
        scale: One for all or one each. Zero is a point mass.
        df: One for all or one each, at least 1. The default, infinity, is the normal law.
        names: The alternatives' names; by default those of `loc`, or 0..k − 1.
        goal: "max" or "min".

    Example:
        >>> import bayesrs as brs
        >>> post = brs.IndependentPosterior([3.0, 0.0], scale=1.0, df=2)
        >>> round(post.pgs(1.0, of=0), 3), round(post.pgs(1.0, of=0, method="welch"), 3)
        (0.937, 0.976)
    """

    belief_types = (IndependentBelief,)

    def __init__(
        self,
        loc: PerAlternative,
        scale: PerAlternative,
        df: PerAlternative = math.inf,
        names: Sequence[Hashable] | None = None,
        goal: str = "max",
    ) -> None:
        centres, labels = _checks.signed_means("loc", loc, names, goal)
        scales = _checks.per_alternative("scale", scale, labels)
        dfs = _checks.per_alternative("df", df, labels)
        _checks.require_finite("scale", scales, labels)
        _checks.require("scale", scales, scales >= 0, "zero or positive", labels)
        _checks.require("df", dfs, dfs >= 1, "at least 1", labels)
        belief = IndependentBelief(centres, scales, dfs)
        setting = Setting(labels, _checks.sign_of(goal))
        super().__init__(Analysis(belief, setting))


class CorrelatedPosterior(Posterior):
    """Means that are multivariate t, as under common random numbers; `fit(crn=True)` makes one.

    PGS is in closed form for k = 2, and by deterministic quadrature for k = 3 and for
    uncorrelated or equicorrelated means. Otherwise it is by randomised quasi-Monte Carlo with a
    fixed seed, to 1e-4 or the `tolerance` given; `pgs_with_error` shows the error.

    Args:
        loc: As for `IndependentPosterior`, and likewise `names` and `goal`.
        scale_matrix: Symmetric and positive semidefinite; the covariance if df is infinite.
        df: One number, at least 1. With a finite df the means are dependent even if uncorrelated.

    Example:
        >>> import bayesrs as brs
        >>> post = brs.CorrelatedPosterior([0.5, 0.0], [[1.0, 0.9], [0.9, 1.0]])
        >>> round(post.pgs(0.1, of=0), 3)
        0.91
    """

    belief_types = (JointBelief, NestedBelief)

    def __init__(
        self,
        loc: PerAlternative,
        scale_matrix: ArrayLike,
        df: float = math.inf,
        names: Sequence[Hashable] | None = None,
        goal: str = "max",
    ) -> None:
        centres, labels = _checks.signed_means("loc", loc, names, goal)
        if np.ndim(df) != 0 or not _checks.floats("df", df) >= 1:
            raise ValueError(f"df must be one number, at least 1, got {df!r}")
        matrix = checked_matrix("scale_matrix", scale_matrix, labels)
        belief = JointBelief(centres, matrix, np.asarray(df, np.float64))
        setting = Setting(labels, _checks.sign_of(goal))
        super().__init__(Analysis(belief, setting))

    @property
    def scale_matrix(self) -> pd.DataFrame:
        """The scale matrix; for nested data, whose posterior is not one t, to first order."""
        belief = cast(CorrelatedBelief, self.analysis.belief)
        return pd.DataFrame(belief.matrix, index=self.names, columns=self.names, copy=True)


class BetaPosterior(Posterior):
    """Independent rates that are Beta(a_i, b_i); `fit` makes one from outputs of 0 or 1.

    PGS and EOC are exact to 1e-8. `loc` and `scale` are the rates' means and standard deviations.

    Args:
        a: The ones seen, plus the prior's a.
        b: The zeros seen, plus the prior's b.
        names: The alternatives' names; by default those of `a`, or 0..k − 1.
        goal: "max" or "min".
    """

    belief_types = (BetaBelief,)
    _is_student = False

    def __init__(
        self,
        a: PerAlternative,
        b: PerAlternative,
        names: Sequence[Hashable] | None = None,
        goal: str = "max",
    ) -> None:
        labels = _checks.labels_of("a", a, names)
        _checks.several(len(labels))
        ones = _checks.per_alternative("a", a, labels)
        zeros = _checks.per_alternative("b", b, labels)
        prior = Beta(ones, zeros)
        sign = _checks.sign_of(goal)
        # Binding the prior puts the parameters in the terms in which larger is better.
        model = cast(BetaModel, prior.bind(SelectionProblem(labels, sign)))
        belief = BetaBelief(model.a, model.b, model.low)
        super().__init__(Analysis(belief, Setting(labels, sign)))


class LearnedPosterior(Posterior):
    """The hierarchical posterior that `fit(data, LearnedPrior())` makes.

    The means are dependent, and no Student t: `loc` and `scale` are their posterior means and
    standard deviations. PGS is by randomised quasi-Monte Carlo with a fixed seed, to 0.002 or the
    `tolerance` given. Intervals, EOC and subsets are counted on up to 32,768 draws, and
    `good_subset` keeps a margin for that.
    """

    belief_types = (LearnedBelief,)
    _is_student = False

    @property
    def scale(self) -> pd.Series:
        """The standard deviation of each mean."""
        belief = self.analysis.belief
        sd = belief.scale * np.sqrt(belief.df / (belief.df - 2))
        return self._series(sd, "scale")

    @property
    def df(self) -> pd.Series:
        """The degrees of freedom, which are infinite, as the means are no Student t."""
        return self._series(math.inf, "df")
