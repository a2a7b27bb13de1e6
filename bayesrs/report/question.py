"""The question that a study asked, and the claim that answers it, in plain words."""

from bayesrs.criteria.best import Best, mth_best
from bayesrs.criteria.delta import BoundDelta
from bayesrs.data.alternatives import described
from bayesrs.evidence.wording import aim_of
from bayesrs.report.case import Case
from bayesrs.report.formats import amount


def question(case: Case, units: str | None) -> str:
    """Return a paragraph on what was compared, to what end, and what counts as good."""
    total = case.table["n"].sum()
    trials = case.batching or "trials (replications)"
    sentences = [
        f"{len(case.table):,} alternatives were compared, in {total:,} {trials}.",
        f"{aim_of(case.setting, case.other_aim, case.objective)}.",
    ]
    if case.setting.listing is not None:
        run_count = (case.table["n"] > 0).sum()
        searched = f"A search of {case.setting.listing.given.in_words}"
        sentences[0] = f"{searched} tried {run_count:,} designs, in {total:,} {trials}."
    if count := len(case.setting.ruled_out_by_formula):
        sentences.insert(1, f"{_more_were(count)} ruled out by a formula, for breaking a limit.")
    if count := len(case.setting.unstable):
        sentences.insert(1, f"{_more_were(count)} set aside as unstable.")
    if case.other_aim:
        return " ".join(sentences)
    sentences += _what_is_good(case, units)
    control = case.decision.criterion.control
    if control is not None:
        today = described(case.setting.designs[[control]])
        sentences.append(f"Today's design, {today}, is given up only for one that is truly better.")
    return " ".join(sentences)


def _more_were(count: int) -> str:
    return "1 more was" if count == 1 else f"{count:,} more were"


def claim(case: Case, gap: BoundDelta, units: str | None, with_control: bool = True) -> str:
    """Return the clause that the choice is good to within this gap.

    It is short, since the question has said what the limits' tolerances mean.
    """
    criterion = case.decision.criterion
    count = len(case.chosen)
    if case.is_pareto and count:
        return "no option is clearly beaten, and none is missing"
    if not isinstance(criterion, Best) and not case.is_pareto:
        return criterion.claim("the choice")
    if count < criterion.top and case.constraints:
        return "no other meets the limits" if count else "no alternative meets the limits"
    merits = []
    if case.constraints:
        merits.append("allowed")
    replaces_control = criterion.control is not None and criterion.control not in case.chosen
    if with_control and replaces_control and case.decision.beats_control:
        merits.append("better than today's design")
    merits.append(_near_the_best(case, gap, units))
    subject = "it" if count == 1 else "each"
    return f"{subject} is {', and '.join(merits)}"


def _near_the_best(case: Case, gap: BoundDelta, units: str | None) -> str:
    best = mth_best(case.decision.criterion.top)
    return f"within {amount(gap, units)} of {best}" if gap else f"no worse than {best}"


def _has_tolerance(case: Case) -> bool:
    return case.constraints is not None and bool(case.constraints.limits.tolerance.any())


def _what_is_allowed(case: Case) -> str:
    keeps = "its means keep" if case.setting.is_of_means else "it keeps"
    text = f"An alternative is allowed if {keeps} to {case.constraints}"
    return f"{text}, which they may miss by the ±." if _has_tolerance(case) else f"{text}."


def _what_is_good(case: Case, units: str | None) -> list[str]:
    criterion = case.decision.criterion
    if case.is_pareto:
        rival = "another that is allowed" if case.constraints else "another"
        good = (
            f"A difference counts from {case.delta:,.12g}. An option is clearly beaten if {rival} "
            "is that much better in every objective, and an alternative is missing if it is that "
            "much better than each option in some."
        )
        return [_what_is_allowed(case), good] if case.constraints else [good]
    if not isinstance(criterion, Best):
        return [f"A choice counts as good if {criterion.claim('it')}."]
    near = _near_the_best(case, case.delta, units)
    if not case.constraints:
        return [f"An alternative counts as good if it is {near}."]
    keep = "clearly keep" if _has_tolerance(case) else "keep"
    good = f"It counts as good if it is also {near} of those that {keep} to them."
    return [_what_is_allowed(case), good]
