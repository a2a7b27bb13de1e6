"""These are the words that head columns. Each pattern is matched against a header's `key_of`."""

import re
from typing import NamedTuple

NETLOGO_RUN = "[run number]"
"""NetLogo starts its header with this cell, below several rows of settings."""

# These head a column that numbers something.

_NUMBERED = r"( ?(no|nr|num|number|id|idx|index))?"
_COUNTED = (
    r"(macro ?|m)?rep(l|eat|etition|licat(e|ion)|likation)?|run|trial|sample|lauf|fold|split"
    r"|iter(ation)?|sim(ulation)?"
)
COUNTER = re.compile(rf"({_COUNTED}){_NUMBERED}")
SURE_COUNTER = re.compile(rf"(macro ?|m)?rep(l|etition|licat(e|ion))?{_NUMBERED}|\w+ ?(id|number)")
"""Such a column numbers the replications, whatever the pattern of its whole numbers."""
CASE = re.compile(
    rf"(test ?)?(case|instance|problem|task|subject|item|episode|block){_NUMBERED}|id"
)
PLURAL_COUNTER = re.compile(rf"({_COUNTED})s")
SEED = re.compile(rf"(\w+ )?(random ?|rng ?)?seeds?{_NUMBERED}( value| used)?|(\w+ )?random state")
_NUMBERED_REPLICATION = re.compile(
    rf"(?P<before>.*?) ?\b(?:{_COUNTED}|seed|r){_NUMBERED} ?(?P<number>\d+)\b ?(?P<after>.*)"
)
INDEX = re.compile(rf"|[xir]|id|idx|no|nr|number|row ?(names?)?{_NUMBERED}|index|obs|unnamed \d+")
STEP = re.compile(rf"(time ?|global )?step{_NUMBERED}|tick|epoch|generation")
TIME = re.compile(
    r"(sim(ulation)? ?)?time|t|ticks|period|round|hour|day|week|month|year|episode"
    r"|((total|env|num|global|training) ?)?(time ?)?steps"
)
ITERATION = re.compile(r"iter(ation)?")
ENTITY = re.compile(r"(agent|entity|customer|patient|job|person|vehicle) ?id|who")

# These head a column that says what was run.

ALTERNATIVE = re.compile(
    r"(scenario|alternative|design( ?(pt|point))?|config(uration)?|system|policy|treatment|group"
    rf"|option|strategy|variant)( ?name)?{_NUMBERED}"
)
CONTROL = re.compile(r"control|baseline|placebo")
DECLARED_PARAMETER = re.compile(r"(param(s|eter)?|config) .+")
PARAMETER = re.compile(
    r"(n|num|number of) .+|(.+ )?(size|depth|level|capacity|threshold|servers|staff|workers|threads"
    r"|dose|alpha|lambda|lr|learning rate)"
)

# These head a column that is no data.

NOTE = re.compile(r"(remark|comment|note)s?|description")
REMARK = re.compile(rf"{NOTE.pattern}|(.+ )?(timestamp|date|datetime)( .+)?|wall time")
STATUS = re.compile(r"status|state|exit ?codes?|error|message")
UNIT = re.compile(r".*units?")

# These head a column whose cells say which response a row holds.

SURE_METRIC = re.compile(r"(metric|measure|stat(istic)?|kpi|response|data ?item)( ?(name|type))?")
METRIC = re.compile(rf"{SURE_METRIC.pattern}|(indicator|variable|tag|key|output)( ?name)?")
PART_OF_METRIC = re.compile(rf"{METRIC.pattern}|object ?(name|type)|data ?source|category")

# These head a response. VALUE leaves open what was measured, and MEASURE says it.

VALUE = re.compile(r"val(ue)?|result|output|response|objective")
MEASURE = re.compile(
    r"\b(value|result|output|response|objective|score|cost|profit|revenue|margin|gain|loss|reward"
    r"|return|yield|time|secs|seconds|runtime|elapsed|duration|wait|waiting|delay|latency|makespan"
    r"|throughput|utili[sz]ation|queue|length|accuracy|acc|precision|recall|f1|auc|rmse|mse|mae"
    r"|error|fitness|count|total|sum|served|weight|memory|passed|failed|success|correct|steps"
    r"|util|iterations|run|trial|rep)s?\b"
)

# These head the statistics of a summary, and other figures that were computed from the data.

COUNT = re.compile(
    r"n|count|cnt|reps|runs|replications|samples|sample size|trials|rounds"
    r"|(n|num|number of) ?(obs|observations|reps|runs|replications|samples|trials)"
)
SUCCESSES = re.compile(r"success(es)?|pass(es|ed)|wins|conversions|converted|clicks|sign ?ups")
# These count the trials only beside successes. Beside a mean, "users" is as likely a factor.
ATTEMPTS = re.compile(r"(page ?)?views|visit(or)?s|impressions|users|sessions|attempts|games")
_LEVEL = r"(\d\d([ ,]\d+)? ?%? ?)?"
_WITH_LEVEL = r"(ci|error)(?= ?\d)|(?<=% )ci"
_INTERVAL = rf"{_LEVEL}((ci|conf) ?{_LEVEL})?"
STATISTICS = {
    "standard error": r"sem?|std ?err(or)?|standard error|se mean",
    "variance": r"(sample )?var(iance)?",
    "standard deviation": r"s|(sample )?(sd|std|st ?d? ?dev( s)?|(standard|std) deviation)",
    "half-width": rf"{_LEVEL}((ci )?half ?width|hw|margin of error|{_WITH_LEVEL}) ?{_LEVEL}",
    "lower limit": rf"{_INTERVAL}(lower|low|lcl)( ci| limit| bound)? ?{_LEVEL}",
    "upper limit": rf"{_INTERVAL}(upper|high|ucl)( ci| limit| bound)? ?{_LEVEL}",
    "mean": r"(sample )?mean|average|avg",
}
TOTAL = re.compile(r"(grand )?total|sum|mean|average|avg|all")
DERIVED = re.compile(
    r".*\b(diff(erence)?|delta|change|ratio|best|worst|gain|improvement|savings?|speed ?up)\b.*"
)
ANY_STATISTIC = re.compile(
    rf"{TOTAL.pattern}|min(imum)?|max(imum)?|median|count|n|variance|sd|std|st ?d? ?dev|\d\d?%"
)


class NumberedReplication(NamedTuple):
    """A key such as "split0 test score" holds a replication's number among other words."""

    stem: str
    """These are the other words, such as "test score"."""
    digits: str


def key_of(header: object) -> str:
    """Return a header without its case, brackets, punctuation and spacing."""
    text = " ".join(map(str, header)) if isinstance(header, tuple) else str(header)
    words = re.sub(r"[\[\]()_.:#-]", " ", text[:500].casefold()).split()
    return " ".join(words)


def unit_in(header: object) -> str:
    """Return what stands in brackets at the end of a header, if anything does."""
    match = re.search(r"[(\[]([^(\[]+)[)\]]$", str(header))
    return match[1] if match else ""


def measures_in(header: object) -> frozenset[str]:
    """Return the words in a header that name something measured, such as "cost"."""
    return frozenset(MEASURE.findall(key_of(header)))


def numbered_replication(key: str) -> NumberedReplication | None:
    """Split a key such as "rep 3" or "ppo seed0", or return None if it numbers no replication."""
    match = _NUMBERED_REPLICATION.fullmatch(key)
    if not match:
        return None
    stem = f"{match['before']} {match['after']}".strip()
    return NumberedReplication(stem, match["number"])


def are_siblings(keys: list[str]) -> bool:
    """Return whether headers name things of one sort, such as A and B, or Plan 1 and Plan 2."""
    if all(len(key) == 1 for key in keys):
        # These letters usually stand for an output, a time and a count.
        has_symbol = bool({"y", "t", "n"} & set(keys))
        return not has_symbol or set(keys) == set("xyz")
    words = [set(re.sub(r"\d+", " ", key).split()) for key in keys]
    shared = set.intersection(*words) - {"column", "mean", "total", "of"}
    return not any(words) or bool(shared)
