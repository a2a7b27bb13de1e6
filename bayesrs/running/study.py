"""A run whose simulator lives elsewhere."""

import json
from collections.abc import Collection, Iterable, Mapping
from typing import Any, Self

import numpy as np
import pandas as pd

from bayesrs import _checks
from bayesrs._display import Displayed
from bayesrs.criteria.criterion import Criterion
from bayesrs.data.scenarios import Scenarios
from bayesrs.procedures.protocol import ProcedureSettings
from bayesrs.procedures.setting import Question
from bayesrs.running.conclusion import Conclusion
from bayesrs.running.earlier import Earlier
from bayesrs.running.feeding import needs_every_stream, within_budget
from bayesrs.running.forecast import likely_pairs
from bayesrs.running.request import Request
from bayesrs.running.restoring import as_it_ran, restore
from bayesrs.running.run import Run
from bayesrs.running.selection import Selection
from bayesrs.running.sheets import require_suited, sheet_of
from bayesrs.running.telling import Changes, Told
from bayesrs.storage import files
from bayesrs.storage.description import NotRebuildableError, rebuild
from bayesrs.storage.identity import as_left, described, require_match
from bayesrs.storage.locked import CheckpointError
from bayesrs.storage.writing import save_study
from bayesrs.tables.reader import is_table


class IncompleteStageError(ValueError):
    """There are too few results for any decision."""


class Study(Displayed):
    """Ask what to simulate, and tell the results when you have them.

    The arguments are those of `select`. Telling exactly what is asked gives exactly `select`'s
    run. `Bayesian` and `Guaranteed` also use every other result that they are told. A classical
    procedure takes those only as it comes to ask for them, because its guarantee rests on its own
    sample sizes.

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
        procedure: ProcedureSettings,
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
        data: Any = None,
    ) -> None:
        question = Question(objective, constraints, costs, criterion, control, scenarios)
        self.run = Run(alternatives, procedure, goal, seed, budget, crn, question, data=data)
        self._budget = None if budget is None else int(budget) if costs is None else float(budget)
        # Now, before a simulator can change the alternatives.
        self.description = described(self.run.identity)
        self._told = Told(self.run)
        if not isinstance(data, Earlier):
            self.run.take_earlier()
            self._told.hold(self.run.earlier.results)

    @property
    def done(self) -> bool:
        """Whether the procedure has finished on all that was told, or the budget is spent."""
        self.run.catch_up()
        return not self.run.batch

    @property
    def data(self) -> pd.DataFrame:
        """Every result told: columns alternative, replication, value and any responses."""
        return self.run.everything()

    def ask(self, n: int | None = None, *, running: Iterable[Request] = ()) -> list[Request]:
        """The replications still wanted for the current batch; none once the study is done.

        Asking again repeats those that have not been told.

        Args:
            n: How many to hand out. Beyond the batch come those that are likely to be wanted next,
                as far as any are. Their results all count. One that follows a replication which is
                still out waits for it, and the study is not done until both are in.
            running: Requests that are under way, to leave out.
        """
        run, count = self.run, None if n is None else _checks.whole("n", n, 0)
        run.asked = not self.done
        sent = set(self._told.pairs_of(list(running)))
        outstanding = run.outstanding()
        pairs = [pair for pair in outstanding if pair not in sent][:count]
        sent.update(pairs)
        run.in_hand.awaited.update(outstanding)
        if run.asked and count and len(pairs) < count:
            ahead = within_budget(run, likely_pairs(run, count - len(pairs), sent.__contains__))
            run.in_hand.awaited.update(ahead)
            pairs += ahead
        return [run.request(*pair) for pair in pairs]

    def sheet(self, n: int | None = None) -> pd.DataFrame:
        """What `ask` gives, as a table to fill in and `tell`, whole or in part.

        The columns are design, any scenario, the factors, replication, seed, and an empty one for
        each response, or "value". Write "crashed" for a run that gave no result.
        """
        require_suited(run := self.run)
        run.origin = run.origin | {"seeding": "sheet"}
        return sheet_of(run, self.ask(n))

    def fail(self, request: Request, error: Any = "failed") -> None:
        """Record that a replication gave no result, and why. The next stream replaces it.

        With common random numbers the rest of its round stands. The result lists it in `failures`.
        """
        self.run.require_replaceable()
        ((index, number),) = self._told.pairs_of([request])
        if number in self._told.results[index]:
            raise ValueError(f"{self._told.named(index, number)} already has a result")
        text = (
            f"raised {type(error).__name__}: {error}" if isinstance(error, BaseException) else error
        )
        self.run.fail((index, number), self.run.failures.get((index, number), str(text)))
        self.run.replan()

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
        an optional `replication=` number for a single value, and `tell(data)` for a `sheet` or any
        layout that `fit` takes, with the options of `read` for a DataFrame or a file's path. A
        value without a number is its alternative's next. With an `objective`, a value is a mapping
        of the responses, and a table has a column for each. With `scenarios`, a name is a pair of
        the design's and the scenario's, and a table has a column "scenario".

        Results that are already held are not counted again, so a sheet that has grown can be told
        whole; rows without a result are passed over. Another value under an old number is an error.
        """
        self._take(what, value, replication, False, by=by, **reading)

    def correct(
        self, what: Any, value: Any = None, *, replication: Any = None, **reading: Any
    ) -> None:
        """Like `tell`, but a value takes the place of any that its replication has.

        `corrections` keeps the old one, and a table that still has it can be told without harm.
        The procedure starts afresh on all the results, so nothing rests on the wrong one.
        """
        self._take(what, value, replication, True, **reading)

    def withdraw(self, what: Any, replication: int | None = None) -> None:
        """Take back the result of a request, or of a name and a replication's number.

        It counts as a failure, which the next stream replaces, since taking back the results that
        look odd would bias the means. `corrections` keeps it.
        """
        told = self._told
        if isinstance(what, Request):
            (pair,) = told.pairs_of([what])
        else:
            (index,) = _checks.positions(self.run.names, [what])
            pair = told.standing_for(index, _checks.whole("replication", replication, 0))
        told.require_held(*pair)
        self._apply({} if pair in self.run.failures else {pair: None})

    @property
    def corrections(self) -> pd.DataFrame:
        """In order: columns alternative, replication, response, old and new; NaN for no result."""
        names, rows = self.run.responses.names or ["value"], []
        for index, number, *outputs in self._told.corrections:
            old, new = (np.broadcast_to(np.array(own, float), len(names)) for own in outputs)
            each = zip(names, old, new, strict=True)
            rows += [(self.run.names[index], number, *own) for own in each if own[1] != own[2]]
        return pd.DataFrame(rows, columns=["alternative", "replication", "response", "old", "new"])

    def _take(self, what: Any, value: Any, number: Any, correcting: bool, **reading: Any) -> None:
        responses, told = self.run.responses, self._told
        before = responses.names, dict(told.batches), dict(told.units)
        try:
            is_sheet = is_table(what) and not isinstance(what, str)
            entries = told.entries(what, value, number, correcting, **reading)
            reviving = correcting and value is not None and not is_sheet
            self._apply(*told.changes(entries, correcting, reviving))
        except BaseException:
            responses.names, told.batches, told.units = before
            raise

    def _apply(self, changes: Changes, unnumbered: Collection[files.Pair] = ()) -> None:
        run, told, corrected = self.run, self._told, set()
        if has_failures := None in changes.values():
            run.require_replaceable()
        for (index, number), new in changes.items():
            old = told.results[index].pop(number, None)
            if run.failures.pop((index, number), None) or old is not None:
                told.corrections.append((index, number, old, new))
                corrected.add((index, number))
            if new is None:
                run.fail((index, number), "crashed" if old is None else "was withdrawn")
            else:
                told.results[index][number] = new
        results = {pair: new for pair, new in changes.items() if new is not None}
        unasked = results.keys() - run.in_hand.awaited - run.waiting.keys() - corrected
        run.hold(results)
        run.in_hand.unordered.update(unnumbered, unasked)
        if run.bound.keeps_proof and (unasked or run.in_hand.aside):
            self._mind_missing_rows(unasked.difference(unnumbered))
        is_late = needs_every_stream(run) and any(map(run.numbering.is_passed, results))
        if corrected or is_late:
            each = enumerate(told.results)
            run.begin_with({(i, n): own[n] for i, own in each for n in own}, run.failures)
        elif has_failures or ((unnumbered or unasked) and run.in_hand.shuffles):
            run.replan()

    def _mind_missing_rows(self, unasked: set[files.Pair]) -> None:
        """Set aside what follows a number that is neither told nor out, until that one is told.

        The row may have been left out for its value, and no replication of ours can stand for it.
        """
        run = self.run
        doubtful = (unasked | run.in_hand.aside) & run.waiting.keys()
        blocked = doubtful & self._told.after_missing_rows()
        run.in_hand.aside.clear()
        run.hold({pair: run.waiting[pair] for pair in doubtful - blocked})
        run.set_aside(blocked)

    def result(self) -> Selection:
        """The selection. Before the study is done its status is "unfinished", with no guarantee."""
        done, run = self.done, self.run.fork()
        run.feed_in_hand(last=True)
        if not done and not run.first_stage_done():
            raise IncompleteStageError(
                f"the first stage is incomplete: {len(self.run.outstanding()):,} replications "
                "are outstanding; see ask()"
            )
        return Selection(Conclusion(run, None if done else "unfinished"))

    def save(self, path: files.StrPath, *, overwrite: bool = False) -> None:
        """Write the study to a plain-data file, outstanding requests included.

        It replaces an earlier save of its own results, but anything else only with `overwrite`.
        """
        save_study(_checks.path("path", path), self.stored_contents(), overwrite)

    def stored_contents(self) -> files.Contents:
        run, told = self.run, self._told
        records = sum(map(len, told.results)) + len(run.failures)
        fields: dict[str, Any] = {"records": records, "budget": self._budget, "asked": run.asked}
        more: Any = {"corrections": told.corrections, "batches": list(told.batches.items())}
        more["units"] = told.units
        fields |= {name: json.loads(json.dumps(own)) for name, own in more.items() if own}
        in_hand, unasked = run.in_hand, run.waiting.keys() - run.in_hand.pairs
        lists = {
            "ahead": sorted(in_hand.awaited),
            "unasked": files.as_ranges(unasked),
            "aside": files.as_ranges(in_hand.aside),
        }
        fields |= {name: own for name, own in lists.items() if own}
        fields |= self.description
        if changed := as_left(self.description, run.identity):
            fields["as_left"] = changed
        return run.contents("study", fields)

    @classmethod
    def load(
        cls,
        path: files.StrPath,
        alternatives: Any = None,
        procedure: ProcedureSettings | None = None,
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
            **{name: rebuild(header.get(name)) for name in Question._fields if name not in given},
            data=Earlier.stored_in(stored),
        )
        run, tighten = study.run, _checks.flag("tighten", tighten)
        if looser := require_match(header, run.identity, study.description, path, tighten):
            stored = as_it_ran(run, looser, stored)
        else:
            study.description |= {n: header[n] for n in ("alternatives", "details") if n in header}
        study._restore(stored)
        run.asked = bool(header.get("asked") and run.batch and not looser)
        return study

    def _restore(self, stored: files.Contents) -> None:
        run = self.run
        run.responses.names = stored.header.get("responses", [])
        restore(run, stored)
        is_serial = stored.header["kind"] == "checkpoint" and "ahead" not in stored.header
        if is_serial and run.bound.forgets_looks:
            # It ran nothing ahead, so the posterior may take all at once, and not look by look.
            run.hold(dict(run.waiting))
        self._told.hold(stored.results)
        self._told.batches |= {index: tuple(cut) for index, cut in stored.header.get("batches", [])}
        self._told.units = stored.header.get("units", {})
        run.origin = {name: stored.header[name] for name in ["seeding"] if name in stored.header}
        self._told.corrections = [
            (index, number, *(tuple(own) if isinstance(own, list) else own for own in outputs))
            for index, number, *outputs in stored.header.get("corrections", [])
        ]

    def _parts(self) -> list[str | pd.DataFrame]:
        done, run, k = self.done, self.run, self.run.setting.k
        told = np.array(list(map(len, self._told.results)))
        wanted = np.bincount([index for index, _ in run.outstanding()], minlength=k)
        state = "done" if done else f"{wanted.sum():,} wanted"
        table = pd.DataFrame({"told": told, "wanted": wanted}, run.names)
        return [
            f"Study of {k:,} alternatives: {told.sum():,} results told, {state}. "
            f"{run.direction()}.",
            table.iloc[np.lexsort((-told, -wanted))],
        ]
