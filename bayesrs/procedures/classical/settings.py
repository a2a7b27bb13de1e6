"""The bases of the classical procedures as a user writes them: settings and a guarantee."""

import abc
import dataclasses
from typing import ClassVar

from bayesrs import _checks, _fields
from bayesrs.models.independent.priors import KnownVariance
from bayesrs.models.prior import PerAlternative
from bayesrs.numerics.arrays import Floats
from bayesrs.procedures.classical.arguments import checked_ratio, checked_risk
from bayesrs.procedures.classical.guarantees import HEURISTIC, claim_about_means
from bayesrs.procedures.outcome import Outcome
from bayesrs.procedures.protocol import Procedure, ProcedureSettings
from bayesrs.procedures.setting import Setting

_USUAL_N0 = 10
_FEWEST_FOR_A_VARIANCE = 2


class Frequentist(ProcedureSettings):
    """A Frequentist holds the settings of a classical procedure, and words its guarantee.

    A subclass declares its arguments as fields, says what is `proved`, and computes its constants
    in `_bound_to`.
    """

    delta: float

    any_law: ClassVar[bool] = False
    """Whether the guarantee holds whatever the law of one output."""

    def __post_init__(self) -> None:
        if isinstance(self.delta, str) and "%" in self.delta:
            raise ValueError(
                f"{type(self).__name__} takes no relative delta; use Bayesian or Guaranteed"
            )
        self._set(delta=_checks.delta(self.delta))
        super().__post_init__()

    def bind(self, setting: Setting) -> Procedure:
        self._require_suited(setting)
        return self._bound_to(setting)

    def _require_suited(self, setting: Setting) -> None:
        """Refuse a problem for which the guarantee does not hold."""
        # Known variances say nothing of the covariances.
        takes_crn = self.allows_crn and self.known_variance is None
        if setting.crn and not takes_crn:
            raise ValueError(
                f"{type(self).__name__}'s guarantee is for independent replications; pass "
                "crn=False, or use KN without variance=, ClarkYang, NelsonMatejcik or Bootstrap"
            )

    @abc.abstractmethod
    def _bound_to(self, setting: Setting) -> Procedure:
        """Return the `BoundFrequentist` that runs, with its constants for this problem."""

    @property
    @abc.abstractmethod
    def proved(self) -> str:
        """The kind of guarantee that has been proved for the procedure; see `guarantees`."""

    @property
    def allows_crn(self) -> bool:
        """Whether the guarantee holds under common random numbers."""
        return False

    @property
    def other_aim(self) -> str | None:
        """What it seeks, if that is not the best mean; see `Procedure.other_aim`."""
        return None

    @property
    def known_variance(self) -> PerAlternative | None:
        """The variances as the user gave them, if the procedure takes any."""
        return None

    def variances_in(self, setting: Setting) -> Floats:
        """Return the known variance of each of the problem's alternatives."""
        listed = _checks.positive_each("variance", self.known_variance, setting.as_listed.names)
        return listed[setting.positions]

    def objection(self, output: float) -> str | None:
        """Return why an output, with the user's sign, would void the guarantee, if it would."""
        return None

    def guarantee(self, outcome: Outcome) -> str:
        """Return what a finished run has shown, and what that assumes."""
        selected = f"{type(self).__name__} selected {outcome.name}"
        if self.proved == HEURISTIC:
            return f"No guarantee: {selected}, but it is a heuristic that proves no confidence."
        if outcome.is_doubted:
            return (
                f"{selected}, but nothing can be called proved. A proof assumes "
                f"{self._assumptions}."
            )
        return f"{selected}. Over repeated runs, {self._claim(outcome)}."

    def _claim(self, outcome: Outcome) -> str:
        """Return what is proved of repeated runs. A heuristic is never asked."""
        raise NotImplementedError

    @property
    def _assumptions(self) -> str:
        if self.known_variance is not None:
            return "independent normal replications with the given variances"
        if self.allows_crn:
            return "jointly normal replications"
        return "independent normal replications"


@dataclasses.dataclass(frozen=True)
class ByDelta(Frequentist):
    """These procedures aim to be within δ of the best mean, with a given confidence."""

    delta: float
    confidence: float = _fields.probability(0.95)

    takes_zero_delta: ClassVar[bool] = False
    _without_a_variance: ClassVar[str | None] = None
    """If the procedure needs a known variance, the name of one to use without it."""

    def __post_init__(self) -> None:
        # The base class has a better message for a δ such as "2%".
        if not self.takes_zero_delta and not isinstance(self.delta, str):
            _checks.positive("delta", self.delta)
        super().__post_init__()
        if self.known_variance is not None:
            # The prior checks the variances, and makes a copy that cannot change.
            self._set(variance=KnownVariance(self.known_variance).variance)
        elif self._without_a_variance is not None:
            raise ValueError(
                f"{type(self).__name__} needs the variance; if it is unknown use "
                f"{self._without_a_variance}"
            )

    def _require_suited(self, setting: Setting) -> None:
        checked_risk(setting.k, self.confidence)
        super()._require_suited(setting)

    def _claim(self, outcome: Outcome) -> str:
        return claim_about_means(
            self.proved,
            delta=self.delta,
            confidence=self.confidence,
            top=outcome.top,
            assumptions=self._assumptions,
        )


@dataclasses.dataclass(frozen=True)
class UnknownVariances(ByDelta):
    """These procedures first estimate each variance from `n0` replications."""

    n0: int = _fields.whole(_USUAL_N0, least=_FEWEST_FOR_A_VARIANCE)


@dataclasses.dataclass(frozen=True)
class RequiredVariances(ByDelta):
    """These procedures must be given the `variance` of a replication, for all or for each."""

    variance: PerAlternative = dataclasses.field(kw_only=True)

    @property
    def known_variance(self) -> PerAlternative:
        return self.variance


@dataclasses.dataclass(frozen=True)
class OptionalVariances(ByDelta):
    """These procedures have a form for a known `variance`, and a form that estimates it."""

    n0: int | None = None
    variance: PerAlternative | None = None

    _n0_if_known: ClassVar[int] = 1
    """The default n0 when the variances are known, which is also the least."""

    def __post_init__(self) -> None:
        super().__post_init__()
        self._set(n0=self._checked_n0())

    def _checked_n0(self) -> int:
        """Return n0 as a whole number, or its default if it was left out."""
        if self.variance is None:
            default = _USUAL_N0
            least = _FEWEST_FOR_A_VARIANCE
        else:
            default = least = self._n0_if_known
        return _checks.whole("n0", default if self.n0 is None else self.n0, least)

    @property
    def known_variance(self) -> PerAlternative | None:
        return self.variance


@dataclasses.dataclass(frozen=True)
class BoundedOutputs(ByDelta):
    """These procedures are for outputs of any law that lie within `bounds`."""

    bounds: tuple[float, float] = _fields.by(_checks.bounds, (0.0, 1.0))

    allows_crn = True
    any_law = True

    @property
    def _output_range(self) -> float:
        least, greatest = self.bounds
        return greatest - least

    @property
    def _assumptions(self) -> str:
        least, greatest = self.bounds
        return f"outputs between {least:g} and {greatest:g}"

    def objection(self, output: float) -> str | None:
        least, greatest = self.bounds
        if least <= output <= greatest:
            return None
        return f"{type(self).__name__} needs {self._assumptions}"


@dataclasses.dataclass(frozen=True)
class ByRatio(Frequentist):
    """These procedures compare something other than means, and detect a ratio of θ or more.

    Their δ is only for reporting.
    """

    theta: float = _fields.by(checked_ratio)
    confidence: float = _fields.probability(0.95)
    delta: float = 0.0

    def _require_suited(self, setting: Setting) -> None:
        checked_risk(setting.k, self.confidence)
        super()._require_suited(setting)


@dataclasses.dataclass(frozen=True)
class FixedBudget(Frequentist):
    """These procedures are given a number of replications, and no confidence.

    Their δ is only for reporting.
    """

    budget: int = _fields.whole(_fields.REQUIRED, least=1)
    delta: float = dataclasses.field(default=0.0, kw_only=True)

    proved = HEURISTIC
    allows_crn = True
    any_law = True
    takes_costs = False

    def _require_suited(self, setting: Setting) -> None:
        if setting.costs is not None:
            raise ValueError(
                f"{type(self).__name__}'s budget counts replications, so it takes no costs; "
                "Bayesian with stopping=Budget(n) does"
            )
        super()._require_suited(setting)
