"""The advice on what to run next, for a decision that is not yet settled."""

import pandas as pd

from bayesrs import _checks
from bayesrs.results.decision_facts import DecisionFacts
from bayesrs.results.posterior import Posterior

_MOST_NAMED = 8


def advice(decision: DecisionFacts, listed_by: str) -> str:
    """Return the replications to run next, in sentences.

    `listed_by` names the method or option that gives the counts which are too many to name.
    """
    plan = decision.next_replications
    posterior = decision.fitted()
    if plan is None:
        return "The leaders are too close to project how many more it takes; use a larger delta."
    more = plan[plan > 0].sort_values(ascending=False, kind="stable")
    text = _what_to_run(decision, more, listed_by)
    chance = plan.attrs.get("chance")
    if chance is None:
        return text
    text += f" {_chance_of_enough(posterior, chance)}"
    if more.sum() > 2 * posterior.n.sum():
        return f"{text}; fewer may well do, so run a part and look again."
    return f"{text}."


def _what_to_run(decision: DecisionFacts, more: pd.Series, listed_by: str) -> str:
    setting = decision.setting
    total = more.sum()
    long_runs = decision.fitted().analysis.data.runs
    if not long_runs:
        replications = "replications" if total > 1 else "replication"
        counts = _counts(more, setting.k, preposition="of", listed_by=listed_by)
        return f"Next run {total:,} more {replications}: {counts}."
    # The data are batch means. A design that has no run yet gets the largest batches of any.
    largest = max(run.batch_size for runs in long_runs for run in runs)
    batch_sizes = [runs[-1].batch_size if runs else largest for runs in long_runs]
    indices = _checks.positions(setting.names, list(more.index))
    lengths = more * [batch_sizes[index] for index in indices]
    counts = _counts(lengths, setting.k, preposition="for", listed_by=f"{listed_by}, in batches,")
    return f"Next lengthen the runs by {total:,} batches; in observations, {counts}."


def _counts(more: pd.Series, k: int, preposition: str, listed_by: str) -> str:
    """Return a phrase such as "20 of 'a', 5 of 'b'"."""
    if len(more) == k and more.nunique() == 1:
        return f"{more.iloc[0]:,} {preposition} each"
    named = more.iloc[:_MOST_NAMED]
    rest = more.iloc[_MOST_NAMED:]
    text = ", ".join(f"{count:,} {preposition} {name!r}" for name, count in named.items())
    if len(rest):
        text += f", and {rest.sum():,} {preposition} {len(rest):,} others ({listed_by} lists them)"
    return text


def _chance_of_enough(posterior: Posterior, chance: float) -> str:
    text = f"The chance that this is enough is about {min(chance, 0.99):.0%}"
    if not posterior.analysis.model.is_default:
        return text
    # The default prior expects the means to lie far apart, so the chance is too high if they are
    # close. docs/benchmarks.md has the measurements.
    in_close_race = max(min(1.5 * chance - 0.5, 0.98), chance / 2)
    return f"{text}, or {in_close_race:.0%} in a close race"
