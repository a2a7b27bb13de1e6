"""The proof for a weighted mean over scenarios.

One replication of a design in each scenario gives one replication of their weighted sum.

See "Scenarios" in `docs/proofs.md`.
"""

import dataclasses
from typing import Self

import jax.numpy as jnp
from jax import Array

from bayesrs.criteria.best import Best
from bayesrs.data.scenarios import Across
from bayesrs.evidence.law import Law
from bayesrs.evidence.simultaneous import Simultaneous
from bayesrs.procedures.guaranteed.prover import Prover, ProverOptions
from bayesrs.procedures.guaranteed.ranking import ByRanking, RankingState
from bayesrs.procedures.protocol import Choice
from bayesrs.procedures.setting import Setting


@dataclasses.dataclass(frozen=True)
class Bundled(Prover[RankingState]):
    """This prover runs a design in all its scenarios together, and ranks the weighted sums.

    Attributes:
        ranking: The prover that is given the sums.
        across: The scenarios' weights.
    """

    ranking: ByRanking
    across: Across

    @staticmethod
    def is_cheaper(setting: Setting) -> bool:
        """Return whether this prover costs less here than limits on each scenario's mean would.

        The widths of such limits add up, but they spare the scenarios of little weight.
        """
        if setting.across is None or setting.across.weights is None or setting.tails:
            return False
        weights = setting.across.weights
        return bool(weights.size * (weights**2).sum() <= (weights ** (2 / 3)).sum() ** 3)

    @classmethod
    def of(cls, best: Best, setting: Setting, options: ProverOptions) -> Self:
        assert setting.across is not None
        return cls(ByRanking.of(best, _setting_of_sums(setting), options), setting.across)

    @property
    def pairs_rounds(self) -> bool:
        return True

    def start(self, k: int, key: Array) -> RankingState:
        return self.ranking.start(k // self.across.count, key)

    def absorb(self, state: RankingState, values: Array, sampled: Array) -> RankingState:
        has_every_scenario = jnp.all(self.across.split(sampled), axis=1)
        sums = (self.across.values(values).T * has_every_scenario).T
        bands = self.ranking.bands.add(state.bands, sums, has_every_scenario)
        # The outputs themselves, and not their sums, show which law holds.
        bands = self.ranking.bands.check_laws(bands, values, sampled)
        return self.ranking.after_round(state, bands, sums, has_every_scenario)

    def review(self, state: RankingState) -> tuple[RankingState, Array]:
        return self.ranking.review(state)

    def request(self, state: RankingState) -> Array:
        return self.ranking.request(state).repeat(self.across.count)

    def choose(self, state: RankingState) -> Choice:
        return self.ranking.choose(state)

    def laws(self, state: RankingState) -> list[Law]:
        return self.ranking.laws(state)

    def proof(
        self,
        state: RankingState,
        choice: Choice,
        *,
        setting: Setting,
        risk: float,
        assumptions: str,
    ) -> Simultaneous:
        return self.ranking.proof(
            state, choice, setting=_setting_of_sums(setting), risk=risk, assumptions=assumptions
        )


def _setting_of_sums(setting: Setting) -> Setting:
    """Return the setting as if the designs had no scenarios, and the sums were their outputs."""
    costs = None if setting.costs is None else setting.by_design(setting.costs)
    cells_per_design = setting.cells_per_design
    return dataclasses.replace(
        setting,
        names=setting.designs,
        costs=costs,
        known={name: values[::cells_per_design] for name, values in setting.known.items()},
        scenarios=None,
        design_names=None,
        shortlist=None,
    )
