"""The kinds of guarantee that a classical procedure can have, and their wording."""

from bayesrs.criteria.best import mth_best

PGS = "PGS"
PCS = "PCS"
PCS_IN_ZONE = "PCS in the preference zone"
PCS_FOR_RATIO = "PCS for the ratio theta"
ASYMPTOTIC_PGS = "asymptotic PGS"
ASYMPTOTIC_PCS = "asymptotic PCS"
CONJECTURED_PCS = "conjectured PCS"
HEURISTIC = "heuristic"

_ONLY_IN_THE_ZONE = PCS_IN_ZONE, ASYMPTOTIC_PCS, CONJECTURED_PCS


def claim_about_means(
    kind: str, *, delta: float, confidence: float, top: int, assumptions: str
) -> str:
    """Return what a guarantee of this kind says of repeated runs, and what it assumes."""
    good = f"select within {delta:g} of {mth_best(top)}"
    at_least = f"with probability at least {confidence:g}"
    in_the_limit = f"with probability {confidence:g} only in the limit of small delta"
    zone = f"if the best alternative leads all others by at least {delta:g}"
    claims = {
        PGS: f"whatever the means, it is proved to {good} {at_least}",
        PCS: f"whatever the means, it is proved to select the best {at_least}",
        PCS_IN_ZONE: f"{zone}, it is proved to select the best {at_least}",
        ASYMPTOTIC_PGS: f"it is proved to {good} {in_the_limit}",
        ASYMPTOTIC_PCS: f"{zone}, it is proved to select the best {in_the_limit}",
        CONJECTURED_PCS: (
            f"{zone}, it is conjectured, not proved, to select the best {in_the_limit}"
        ),
    }
    claim = f"{claims[kind]}. This assumes {assumptions}"
    if kind in _ONLY_IN_THE_ZONE:
        return f"{claim}. Nothing is proved for a smaller lead"
    return claim
