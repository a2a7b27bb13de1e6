"""A run whose simulator lives elsewhere."""

import contextlib
from collections.abc import Iterable, Mapping
from typing import Any, Self

import numpy as np
import pandas as pd

from bayesrs import _checks
from bayesrs._display import Displayed
from bayesrs.criteria.criterion import Criterion
from bayesrs.data.scenarios import Scenarios
from bayesrs.procedures.protocol import Procedure
from bayesrs.procedures.setting import AIMS
from bayesrs.running.forecast import likely_pairs
from bayesrs.running.request import Request
from bayesrs.running.run import Run
from bayesrs.running.selection import Selection
from bayesrs.running.telling import table_entries
from bayesrs.running.workers.simulator import checked_output
from bayesrs.storage import files
from bayesrs.storage.description import NotRebuildableError, rebuild
from bayesrs.storage.files import Output, Pair
from bayesrs.storage.identity import as_begun, as_left, described, require_match
from bayesrs.storage.locked import CheckpointError
from bayesrs.storage.writing import save_study
from bayesrs.tables import overlap
from bayesrs.tables.responses import as_mapping


class Study(Displayed):
    """Ask what to simulate, and tell the results when you have them.

    The arguments are those of `select`. Telling exactly what is asked gives exactly `select`'s
    run. `Bayesian` and `Guaranteed` also use any other results. A classical procedure takes them
    only as it comes to ask for them, because its guarantee rests on its own sample sizes.

    Example:
        >>> import bayesrs as brs
        >>> study = brs.Study([0, 1, 3], brs.Bayesian(delta=0.5))
        >>> while not study.done:
        ...     for request in study.ask():
        ...         study.tell(request, request.rng.normal(request.alternative))
        >>> study.result().selected
        3
    """

    def __init__(
        self,
        alternatives: Iterable[Any] | Mapping[Any, Any],
        procedure: Procedure,
        goal: str = "max",
        seed: int = 0,
        budget: float | None = None,
        crn: bool = False,
        *,
        objective: Any = None,
        constraints: Mapping[str, Any] | None = None,
        costs: Any = None,
        criterion: Criterion | None = None,
        control: Any = None,
        scenarios: Scenarios | None = None,
    ) -> None:
        aims = objective, constraints, costs, criterion, control, scenarios
        self._run = Run(alternatives, procedure, goal, seed, budget, crn, *aims)
        self._budget = None if budget is None else int(budget) if costs is None else float(budget)
        # Now, before a simulator can change the alternatives.
        self._described = described(self._run.identity)
        self._told: list[dict[int, Output]] = [{} for _ in self._run.names]

    @property
    def done(self) -> bool:
        """Whether the procedure has finished or the budget is spent."""
        self._run.catch_up()
        return self._run.stepper.done

    @property
    def data(self) -> pd.DataFrame:
        """Every result told: columns alternative, replication, value and any responses."""
        return self._run.everything()

    def ask(self, n: int | None = None, *, running: Iterable[Request] = ()) -> list[Request]:
        """The replications still wanted for the current batch; none once the study is done.

        Asking again repeats those that have not been told.

        Args:
            n: How many to hand out. Beyond the batch come those that are likely to be wanted next,
                as far as any are. Their results are used only when the procedure asks for them, so
                the study ends as it would without them.
            running: Requests that are under way, to leave out.
        """
        run, count = self._run, None if n is None else _checks.whole("n", n, 0)
        run.asked = not self.done
        sent = set(self._pairs_of(list(running)))
        pairs = [pair for pair in run.outstanding() if pair not in sent][:count]
        sent.update(pairs)
        if run.asked and count and len(pairs) < count:
            run.ahead.update(ahead := likely_pairs(run, count - len(pairs), sent.__contains__))
            pairs += ahead
        return [self._request(*pair) for pair in pairs]

    def _request(self, index: int, number: int) -> Request:
        setting, name = self._run.setting, _checks.plain(self._run.names[index])
        given, stream = setting.alternatives[index], (self._run.seed, 0 if setting.crn else index)
        if setting.across is None:
            return Request(given, name, index, number, stream)
        design = index // setting.across.count
        return Request(given.design, name[0], design, number, stream, given.scenario, name[1])

    def _pairs_of(self, requests: list[Request]) -> list[Pair]:
        if others := [item for item in requests if not isinstance(item, Request)]:
            raise TypeError(f"expected a request from ask(), got {others[0]!r}")
        in_cells = self._run.setting.scenarios is not None
        names = [(own.name, own.scenario_name) if in_cells else own.name for own in requests]
        indices = _checks.positions(self._run.names, names)
        return list(zip(indices, [request.replication for request in requests], strict=True))

    def fail(self, request: Request, error: Any = "failed") -> None:
        """Record that a replication gave no result, and why. The next stream replaces it.

        With common random numbers its whole round is replaced. The result lists it in `failures`.
        """
        self._run.require_replaceable()
        ((index, number),) = self._pairs_of([request])
        if number in self._told[index]:
            raise ValueError(f"{self._named(index, number)} already has a result")
        text = (
            f"raised {type(error).__name__}: {error}" if isinstance(error, BaseException) else error
        )
        self._run.failures.setdefault((index, number), str(text))
        self._run.replan()

    def _named(self, index: int, number: int) -> str:
        return f"replication {number} of alternative {_checks.plain(self._run.names[index])!r}"

    def tell(
        self,
        what: Any,
        value: Any = None,
        *,
        replication: Any = None,
        by: Any = None,
        **reading: Any,
    ) -> None:
        """Record results, in any order, in part, or unasked. If one is refused, none is recorded.

        The forms are `tell(request, value)`, `tell(requests, values)`, `tell(name, values)`, with
        an optional `replication=` number for a single value, and `tell(data)` for any layout that
        `fit` takes, with its `by`, `value`, `replication` and other options for a DataFrame. A
        value without a number is its alternative's next. With an `objective`, a value is a mapping
        of the responses, and a table has a column for each. With `scenarios`, a name is a pair of
        the design's and the scenario's, and a table has a column "scenario".

        Results that are already held are not counted again, so a sheet that has grown can be told
        whole. Another value under an old number is an error.
        """
        responses, before = self._run.responses, self._run.responses.names
        try:
            self._hold(self._fresh(self._entries(what, value, replication, by=by, **reading)))
        except BaseException:
            responses.names = before
            raise

    def _fresh(self, entries: list[tuple[int, Any, Any]]) -> dict[Pair, Output]:
        run = self._run
        fresh: dict[Pair, Output] = {}
        following: dict[int, int] = {}
        for index, number, output in entries:
            name, taken = _checks.plain(run.names[index]), self._told[index]
            if number is None:
                number = following.get(index, run.numbering.next_number(index))
                while (
                    number in taken or (index, number) in fresh or (index, number) in run.failures
                ):
                    number += 1
                following[index] = number
            number = _checks.whole("replication", number, 0)
            try:
                output = run.acceptable(checked_output(output))
            except ValueError as error:
                advice = ". If it failed, say so with fail()" * (
                    output is None or "nan" in f"{error}".lower()
                )
                raise ValueError(
                    f"{self._named(index, number)} was given {error}{advice}"
                ) from None
            if (index, number) in run.failures:
                raise ValueError(f"{self._named(index, number)} was told to have failed")
            if (old := taken.get(number, fresh.get((index, number)))) is None:
                fresh[index, number] = output
            elif not (same := np.ravel(overlap.is_same(old, output))).all():
                values = (np.ravel(own)[same.argmin()] for own in (old, output))
                raise overlap.changed(name, number, *values)
        return fresh

    def _hold(self, results: dict[Pair, Output]) -> None:
        self._run.waiting |= results
        for (index, number), output in results.items():
            self._told[index][number] = output

    def _entries(
        self, what: Any, value: Any, replication: Any, **reading: Any
    ) -> list[tuple[int, Any, Any]]:
        names = self._run.names
        if isinstance(what, Request):
            what, value = [what], [value]
        if isinstance(what, list) and all(isinstance(item, Request) for item in what):
            value = value.to_dict("records") if isinstance(value, pd.DataFrame) else value
            if not isinstance(value, Iterable) or len(values := list(value)) != len(what):
                raise ValueError(f"{len(what)} requests need a list of {len(what)} values")
            return [(*pair, own) for pair, own in zip(self._pairs_of(what), values, strict=True)]
        if isinstance(what, pd.DataFrame) or value is None:
            return table_entries(
                self._run, self._told, what, value=value, replication=replication, **reading
            )
        (index,) = _checks.positions(names, [what])
        columns = isinstance(value, Mapping) and any(map(np.ndim, value.values()))
        if self._run.responses.objective and (columns or isinstance(value, pd.DataFrame)):
            value = pd.DataFrame(value).to_dict("records")
        named = self._run.responses.objective and as_mapping(value)
        several = not named and (isinstance(value, list) or np.ndim(value))
        values = list(value) if several else [value]
        if replication is not None and len(values) != 1:
            raise ValueError("replication= numbers a single value; tell several with a DataFrame")
        with contextlib.suppress(ValueError):
            if len(values) > 1:
                return table_entries(self._run, self._told, {names[index]: values})
        # The checks of each value say best what is wrong with it.
        return [(index, replication, output) for output in values]

    def result(self) -> Selection:
        """The selection. Before the study is done its status is "unfinished", with no guarantee."""
        done, run = self.done, self._run.fork()
        run.feed_extras(last=True)
        if not done and not run.first_stage_done():
            raise ValueError(
                f"the first stage is incomplete: {len(self._run.outstanding()):,} replications "
                "are outstanding; see ask()"
            )
        return Selection(run, None if done else "unfinished")

    def save(self, path: files.StrPath, *, overwrite: bool = False) -> None:
        """Write the study to a plain-data file, outstanding requests included.

        It replaces an earlier save of its own results, but anything else only with `overwrite`.
        """
        run, records = self._run, sum(map(len, self._told)) + len(self._run.failures)
        fields: dict[str, Any] = {"records": records, "budget": self._budget, "asked": run.asked}
        if ahead := sorted(p for p in run.ahead if p in run.waiting or not run.is_settled(p)):
            fields["ahead"] = ahead
        fields |= self._described
        if changed := as_left(self._described, run.identity):
            fields["as_left"] = changed
        header = files.header_of(
            "study", run.setting.k, fields, run.responses.names, bool(run.failures)
        )
        contents = files.Contents(header, list(run.ledger.batches()), run.waiting, run.failures)
        save_study(_checks.path("path", path), contents, overwrite)

    @classmethod
    def load(
        cls,
        path: files.StrPath,
        alternatives: Any = None,
        procedure: Procedure | None = None,
        *,
        budget: float | None = None,
        tighten: bool = False,
        criterion: Criterion | None = None,
        scenarios: Scenarios | None = None,
    ) -> Self:
        """Open a saved study, or a checkpoint of `select`.

        Args:
            path: The file.
            alternatives: Needed only if they are your own objects rather than plain data.
            procedure: Needed only if it has rules of your own.
            budget: A new budget, to go on beyond the saved one.
            tighten: Whether `procedure` may have a smaller δ or a higher confidence than the saved.
            criterion: Needed only if the study had one of your own.
            scenarios: Needed only if their values are your own objects.
        """
        with open(_checks.path("path", path), "rb") as file:
            header = (stored := files.parse(file, path)).header
        procedure = as_begun(_checks.path("path", path), procedure)
        given = {"alternatives": alternatives, "procedure": procedure, "criterion": criterion}
        given["scenarios"] = scenarios
        for name in [name for name, item in given.items() if item is None]:
            try:
                given[name] = rebuild(header.get(name))
            except NotRebuildableError as error:
                raise CheckpointError(
                    f"{path} cannot hold your own {error} object; pass {name}= to Study.load"
                ) from None
        study = cls(
            **given,
            goal=header["goal"],
            seed=header["seed"],
            budget=header.get("budget") if budget is None else budget,
            crn=header["crn"],
            **{name: rebuild(header.get(name)) for name in AIMS if name not in given},
        )
        identity, asked = study._run.identity, header.get("asked")
        if require_match(
            header, identity, study._described, path, _checks.flag("tighten", tighten)
        ):
            stored, asked = stored.unseen(), False
        else:
            study._described |= {n: header[n] for n in ("alternatives", "details") if n in header}
        study._restore(stored, bool(asked))
        return study

    def _restore(self, stored: files.Contents, asked: bool) -> None:
        run, ahead = self._run, stored.header.get("ahead", [])
        run.responses.names, run.failures = stored.header.get("responses", []), stored.failures
        run.replan()
        for batch in stored.seen:
            self._hold(batch)
            run.feed(list(batch))
        self._hold(stored.waiting)
        # A checkpoint does not say which of its results were run ahead.
        run.ahead = set(stored.waiting if ahead is True else map(tuple, ahead))
        run.asked = asked and bool(run.batch)

    def _parts(self) -> list[str | pd.DataFrame]:
        done, run, k = self.done, self._run, self._run.setting.k
        told = np.array(list(map(len, self._told)))
        wanted = np.bincount([index for index, _ in run.outstanding()], minlength=k)
        state = "done" if done else f"{wanted.sum():,} wanted"
        table = pd.DataFrame({"told": told, "wanted": wanted}, run.names)
        return [
            f"Study of {k:,} alternatives: {told.sum():,} results told, {state}. "
            f"{run.direction()}.",
            table.iloc[np.lexsort((-told, -wanted))],
        ]
