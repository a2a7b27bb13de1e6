"""A run whose simulator lives elsewhere."""

import copy
import json
from collections.abc import Hashable, Iterable, Mapping, Sequence
from typing import Any, Self

import numpy as np
import pandas as pd

from bayesrs import _checks
from bayesrs._display import Displayed
from bayesrs.criteria.criterion import Criterion
from bayesrs.data.scenarios import Scenarios
from bayesrs.data.space.space import Space
from bayesrs.procedures.known import KnownArgument
from bayesrs.procedures.protocol import ProcedureSettings
from bayesrs.procedures.setting import (
    ConstraintsArgument,
    ControlArgument,
    CostsArgument,
    ObjectiveArgument,
    Question,
)
from bayesrs.running.changes import changes_of
from bayesrs.running.conclusion import Conclusion
from bayesrs.running.earlier import Earlier
from bayesrs.running.entering import apply_changes
from bayesrs.running.feeding import within_budget
from bayesrs.running.finding import index_of, named, pairs_of, require_held, standing_for
from bayesrs.running.forecast import likely_pairs
from bayesrs.running.request import Request
from bayesrs.running.restoring import as_it_ran, count_every_result, restore
from bayesrs.running.run import Run
from bayesrs.running.selection import Selection
from bayesrs.running.sheets import require_suited, sheet_of
from bayesrs.running.storing import contents_of
from bayesrs.running.telling import Told
from bayesrs.steady.settings import SteadyStateArgument
from bayesrs.storage import files
from bayesrs.storage.description import NotRebuildableError, rebuild
from bayesrs.storage.identity import as_left, described, require_match
from bayesrs.storage.locked import CheckpointError
from bayesrs.storage.writing import save_study
from bayesrs.tables.reader import is_table


class IncompleteStageError(ValueError):
    """There are too few results for any decision."""


class Study(Displayed):
    """A Study lets you ask what to simulate, and tell the results when you have them.

    The arguments are those of `select`. Telling exactly what is asked gives exactly `select`'s
    run. `Bayesian` and `Guaranteed` also use every other result that they are told. A classical
    procedure takes those only as it comes to ask for them, because its guarantee rests on its own
    sample sizes.

    With `steady_state` it needs both the warm-up and the length. Tell it each run's series.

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
        alternatives: Iterable[Any] | Mapping[Any, Any] | Space,
        procedure: ProcedureSettings,
        goal: str = "max",
        seed: int = 0,
        budget: float | None = None,
        crn: bool = False,
        *,
        objective: ObjectiveArgument = None,
        constraints: ConstraintsArgument = None,
        costs: CostsArgument = None,
        criterion: Criterion | None = None,
        control: ControlArgument = None,
        scenarios: Scenarios | None = None,
        known: KnownArgument = None,
        data: object = None,
        steady_state: SteadyStateArgument = False,
    ) -> None:
        question = Question(
            objective=objective,
            constraints=constraints,
            costs=costs,
            criterion=criterion,
            control=control,
            scenarios=scenarios,
            known=known,
            steady_state=steady_state,
        )
        self.run = Run(alternatives, procedure, goal, seed, budget, crn, question, data=data)
        self.budget = budget
        if budget is not None:
            self.budget = int(budget) if costs is None else float(budget)
        # The alternatives are described now, before a simulator can change them.
        self.description = described(self.run.identity)
        self.told = Told(self.run)
        # `load` passes the earlier data of a file, and then restores them with the rest.
        if not isinstance(data, Earlier):
            self._require_no_pilot()
            self.run.take_earlier()

    def _require_no_pilot(self) -> None:
        settings = self.run.setting.steady_state
        if settings is not None and settings.needs_pilot:
            raise ValueError(
                "a study has no simulator to run a pilot on; use select, or give "
                "steady_state=SteadyState(warm_up=..., length=...)"
            )

    @property
    def done(self) -> bool:
        """Whether the procedure has finished on all that was told, or the budget is spent."""
        self.run.catch_up()
        return not self.run.batch

    @property
    def data(self) -> pd.DataFrame:
        """Every result told: columns alternative, replication, value and any responses."""
        return self.run.table_of(self.run.journal.results())

    def ask(self, n: int | None = None, *, running: Iterable[Request] = ()) -> list[Request]:
        """Return the replications that the current batch still wants; none once the study is done.

        Asking again repeats those that have not been told.

        Args:
            n: How many to hand out. Beyond the batch come those that are likely to be wanted next,
                as far as any are. Their results all count. One that follows a replication which is
                still out waits for it, and the study is not done until both are in.
            running: Requests that are under way, to leave out.
        """
        self._require_no_pilot()
        run = self.run
        count = None if n is None else _checks.whole("n", n, 0)
        run.asked = not self.done
        sent = set(pairs_of(self.run, list(running)))
        outstanding = run.outstanding()
        run.journal.awaited.update(outstanding)
        pairs = [pair for pair in outstanding if pair not in sent][:count]
        sent.update(pairs)
        if run.asked and count and len(pairs) < count:
            likely = likely_pairs(run, count - len(pairs), is_sent=sent.__contains__)
            ahead = within_budget(run, likely)
            run.journal.awaited.update(ahead)
            pairs += ahead
        return [run.request(index, number) for index, number in pairs]

    def sheet(self, n: int | None = None) -> pd.DataFrame:
        """Return what `ask` gives, as a table to fill in and `tell`, whole or in part.

        The columns are design, any scenario, the factors, replication, seed, and an empty one for
        each response that is not known, or "value". Write "crashed" for a run that gave no result.
        """
        require_suited(self.run)
        self.run.origin = self.run.origin | {"seeding": "sheet"}
        return sheet_of(self.run, self.ask(n))

    def fail(self, request: Request, error: BaseException | str = "failed") -> None:
        """Record that a replication gave no result, and why. The next stream replaces it.

        With common random numbers the rest of its round stands. The result lists it in `failures`.
        """
        run = self.run
        run.require_replaceable()
        (pair,) = pairs_of(self.run, [request])
        index, number = pair
        if number in run.journal.by_alternative[index]:
            raise ValueError(f"{named(self.run, index, number)} already has a result")
        text = str(error)
        if isinstance(error, BaseException):
            text = f"raised {type(error).__name__}: {error}"
        run.journal.enter_failure(pair, run.failures.get(pair, text))
        run.replan()

    def tell(
        self,
        what: object,
        value: object = None,
        *,
        replication: Hashable = None,
        by: Hashable | Sequence[Hashable] = None,
        **reading: object,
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
        self._take(what, value, replication, correcting=False, by=by, **reading)

    def correct(
        self, what: object, value: object = None, *, replication: Hashable = None, **reading: object
    ) -> None:
        """Record results as `tell` does, but in place of any that their replications have.

        `corrections` keeps the old one, and a table that still has it can be told without harm.
        The procedure starts afresh on all the results, so nothing rests on the wrong one.
        """
        self._take(what, value, replication, correcting=True, **reading)

    def withdraw(self, what: Request | Hashable, replication: int | None = None) -> None:
        """Take back the result of a request, or of a name and a replication's number.

        It counts as a failure, which the next stream replaces, since taking back the results that
        look odd would bias the means. `corrections` keeps it.
        """
        if isinstance(what, Request):
            (pair,) = pairs_of(self.run, [what])
        else:
            index = index_of(self.run, what)
            pair = standing_for(self.run, index, _checks.whole("replication", replication, 0))
        require_held(self.run, *pair)
        if pair not in self.run.failures:
            apply_changes(self.run, {pair: None})

    @property
    def corrections(self) -> pd.DataFrame:
        """Every value that was corrected or withdrawn, in order.

        The columns are alternative, replication, response, old and new. NaN stands for no result.
        """
        responses = self.run.responses.names or ["value"]
        rows = []
        for index, number, old, new in self.run.journal.corrections:
            olds = np.broadcast_to(np.array(old, float), len(responses))
            news = np.broadcast_to(np.array(new, float), len(responses))
            for response, old_value, new_value in zip(responses, olds, news, strict=True):
                if old_value != new_value:
                    rows.append((self.run.names[index], number, response, old_value, new_value))
        return pd.DataFrame(rows, columns=["alternative", "replication", "response", "old", "new"])

    def _take(
        self, what: object, value: object, number: object, *, correcting: bool, **reading: object
    ) -> None:
        """Record every result of one `tell` or `correct`, or none if any is refused."""
        responses = self.run.responses
        told = self.told
        # Reading the results may settle these, so they are put back after a refusal.
        names_before = responses.names
        batches_before = dict(told.batches)
        units_before = dict(told.units)
        stepper_before = copy.copy(self.run.stepper)
        changes = None
        try:
            entries = told.entries(what, value, number, correcting, **reading)
            # A string with a value may be an alternative's name as well as a path.
            is_surely_table = is_table(what) and not isinstance(what, str)
            reviving = correcting and value is not None and not is_surely_table
            changes, unnumbered = changes_of(self.run, entries, correcting, reviving)
            apply_changes(self.run, changes, unnumbered)
        except BaseException:
            responses.names = names_before
            told.batches = batches_before
            told.units = units_before
            if changes is None:
                self.run.unlist(stepper_before)
            raise

    def result(self) -> Selection:
        """Return the selection. Until the study is done it is "unfinished", with no guarantee."""
        done = self.done
        run = self.run.fork()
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
        """Return what a file of the study would hold."""
        run = self.run
        journal = run.journal
        records = len(journal.seen) + len(journal.waiting) + len(journal.failures)
        fields: files.Header = {"records": records, "budget": self.budget, "asked": run.asked}
        optional = {
            "corrections": journal.corrections,
            "batches": list(self.told.batches.items()),
            "units": self.told.units,
            "ahead": sorted(journal.awaited),
            "unasked": files.as_ranges(journal.waiting.keys() - journal.in_hand),
            "aside": files.as_ranges(journal.aside),
        }
        # The fields are compared with those of a file, so they take the form that JSON gives them.
        fields |= {name: json.loads(json.dumps(value)) for name, value in optional.items() if value}
        fields |= self.description
        if changed := as_left(self.description, run.identity):
            fields["as_left"] = changed
        return contents_of(run, "study", fields)

    @classmethod
    def load(
        cls,
        path: files.StrPath,
        alternatives: Iterable[Any] | Mapping[Any, Any] | Space | None = None,
        procedure: ProcedureSettings | None = None,
        *,
        budget: float | None = None,
        tighten: bool = False,
        criterion: Criterion | None = None,
        scenarios: Scenarios | None = None,
        known: KnownArgument = None,
        costs: CostsArgument = None,
    ) -> Self:
        """Open a saved study, or a checkpoint of `select`.

        Args:
            path: The file.
            alternatives: Needed only if they are your own objects rather than plain data, or
                a space with a rule.
            procedure: Needed only if it has rules of your own.
            budget: A new budget, to go on beyond the saved one.
            tighten: Whether `procedure` may have a smaller δ or a higher confidence than the saved.
            criterion: Needed only if the study had one of your own.
            scenarios: Needed only if their values are your own objects.
            known: Needed only on a space, and likewise `costs`.
        """
        with open(_checks.path("path", path), "rb") as file:
            stored = files.parse(file, path)
        header = stored.header
        supplied = {
            "alternatives": alternatives,
            "procedure": procedure,
            "criterion": criterion,
            "scenarios": scenarios,
            "known": known,
            "costs": costs,
        }
        arguments: dict[str, Any] = {}
        for name in ("alternatives", "procedure", *Question._fields):
            argument = supplied.get(name)
            arguments[name] = _rebuilt(header, name, path) if argument is None else argument
        study = cls(
            **arguments,
            goal=header["goal"],
            seed=header["seed"],
            budget=header.get("budget") if budget is None else budget,
            crn=header["crn"],
            data=Earlier.stored_in(stored),
        )
        study._resume(stored, path, _checks.flag("tighten", tighten))
        return study

    def _resume(self, stored: files.Contents, path: files.StrPath, tighten: bool) -> None:
        """Bring a new study to where the stored one stood, unless it is another study."""
        run = self.run
        header = stored.header
        looser = require_match(header, run.identity, self.description, path, tighten)
        if looser:
            stored = as_it_ran(run, looser, stored)
        else:
            kept = {"alternatives", "details"} & header.keys()
            self.description |= {name: header[name] for name in kept}
        run.responses.names = header.get("responses", [])
        restore(run, stored)
        is_serial = header["kind"] == "checkpoint" and "ahead" not in header
        if is_serial and run.bound.forgets_looks:
            # The stored run ran nothing ahead, so the posterior may take all its results at once.
            run.taken_at_once = dict(run.journal.waiting)
            run.give(run.taken_at_once)
        if is_serial and run.setting.listing is not None:
            count_every_result(run)
        run.origin = {"seeding": header["seeding"]} if "seeding" in header else {}
        run.asked = bool(header.get("asked") and run.batch and not looser)
        for index, batching in header.get("batches", []):
            self.told.batches[index] = tuple(batching)
        self.told.units = header.get("units", {})

    def _parts(self) -> list[str | pd.DataFrame]:
        done = self.done
        run = self.run
        k = run.setting.k
        told = np.array(list(map(len, run.journal.by_alternative)))
        wanted = np.bincount([index for index, _ in run.outstanding()], minlength=k)
        state = "done" if done else f"{wanted.sum():,} wanted"
        table = pd.DataFrame({"told": told, "wanted": wanted}, run.names)
        what = f"{k:,} alternatives"
        if run.setting.listing is not None:
            what = "a space"
            table = table[table.any(axis=1)]
        most_wanted_first = np.lexsort((-table["told"], -table["wanted"]))
        return [
            f"Study of {what}: {told.sum():,} results told, {state}. {run.direction()}.",
            table.iloc[most_wanted_first],
        ]


def _rebuilt(header: files.Header, name: str, path: files.StrPath) -> object:
    """Return the argument of this name, as the header describes it."""
    try:
        return rebuild(header.get(name))
    except NotRebuildableError as error:
        raise CheckpointError(
            f"{path} cannot hold your own {error} object; pass {name}= to Study.load"
        ) from error
