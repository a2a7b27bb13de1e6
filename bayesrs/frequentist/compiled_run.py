"""Whole runs of a procedure in compiled code."""

from typing import Generic, NamedTuple, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import ArrayLike

from bayesrs.criteria.bound import BoundCriterion
from bayesrs.data.moments import Moments
from bayesrs.frequentist.instances import Instance
from bayesrs.frequentist.noise import Noise, Normal
from bayesrs.models.bound import BoundModel
from bayesrs.models.probability import certified
from bayesrs.models.responses.moments import ResponseMoments
from bayesrs.numerics.arrays import AnyArray, Floats, Integers
from bayesrs.numerics.compilation import program
from bayesrs.numerics.random_numbers import as_key, hashed_uniform
from bayesrs.procedures.protocol import Choice, Procedure
from bayesrs.procedures.stepping import Status, advance, initial_state

# For a smaller k, generating every alternative's output costs less than a branch to generate one.
_FEWEST_TO_MAKE_ONE_OUTPUT = 32

Values = TypeVar("Values")
OutputMoments = Moments | ResponseMoments


class SharedInputs(NamedTuple):
    """SharedInputs hold what is the same in all runs of an experiment.

    Attributes:
        model: The model for the posterior PGS, if the procedure has none of its own. It is None
            where the outputs' moments are not enough for a posterior of the designs.
        signs: The factor of each response that makes larger better.
        limit: The most that a run may spend.
        costs: Each alternative's cost of a replication, if the limit counts cost.
    """

    procedure: Procedure
    model: BoundModel | None
    criterion: BoundCriterion
    noise: Noise
    signs: AnyArray | float
    limit: float
    costs: AnyArray | None


class RunInputs(NamedTuple):
    """RunInputs hold what is particular to one run, or with a first axis to several.

    Attributes:
        streams: A 64-bit seed for each alternative's outputs.
        key_words: The words of the procedure's own random key.
    """

    instance: Instance
    streams: AnyArray
    key_words: AnyArray


class RunRecord(NamedTuple, Generic[Values]):
    """A RunRecord holds how one run ended, or with a first axis how several did.

    `Evaluation` explains the fields, but `status` is here a `Status`.
    """

    selected: Values
    total: Values
    cost: Values
    status: Values
    posterior_pgs: Values
    estimated_spread: Values


def outputs(noise: Noise, inputs: RunInputs, replication: AnyArray) -> Array:
    """Return replication number replication[i] of each alternative i, with the user's sign.

    A single number stands for that replication of every alternative.
    """
    means = jnp.asarray(inputs.instance.means)
    sds = jnp.asarray(inputs.instance.sds)
    correlation_root = inputs.instance.correlation_root
    streams = inputs.streams
    if correlation_root is None:
        u, v = _uniforms(streams, replication)
        return noise.outputs(means, sds, u, v)
    if means.ndim > 1:
        # A replication takes one normal for each response from its alternative's stream.
        responses = correlation_root.shape[2]
        streams = streams[:, None, None]
        replication = responses * jnp.reshape(replication, (-1, 1, 1)) + jnp.arange(responses)
    elif jnp.ndim(replication) > 0:
        # Alternative i's output mixes the normals of all k streams at its own replication number.
        replication = replication[:, None]
    u, v = _uniforms(streams, replication)
    normals = Normal().standardised(u, v)
    return means + sds * jnp.sum(correlation_root * normals, axis=-1)


def batch_of_outputs(
    noise: Noise, inputs: RunInputs, n: Integers, counts: Integers
) -> tuple[Integers, Floats]:
    """Return the owners and the values of so many replications beyond each alternative's n."""
    leaves = jax.tree.leaves((noise, inputs))
    round_of_outputs = program(outputs, noise, inputs, n, one_thread=True)
    owners = [np.flatnonzero(counts > number) for number in range(counts.max())]
    values = [
        np.asarray(round_of_outputs(*leaves, n + number))[sampled]
        for number, sampled in enumerate(owners)
    ]
    return np.concatenate(owners), np.concatenate(values)


def _uniforms(streams: AnyArray, position: AnyArray) -> tuple[Array, Array]:
    """Return the pair of uniforms at this position of each stream."""
    u, v = (hashed_uniform(streams, 2 * position + offset) for offset in (0, 1))
    return u, v


def _outputs_where(sampled: Array, noise: Noise, inputs: RunInputs, replication: AnyArray) -> Array:
    """Return `outputs` wherever sampled, and any numbers elsewhere.

    Most rounds hold one alternative, and then only its output is made.
    """
    is_correlated = inputs.instance.correlation_root is not None
    if is_correlated or inputs.streams.size < _FEWEST_TO_MAKE_ONE_OUTPUT:
        return outputs(noise, inputs, replication)

    def of_one() -> Array:
        index = sampled.argmax()

        def entry_of(field: AnyArray) -> Array:
            return jnp.broadcast_to(field, sampled.shape)[index]

        instance = jax.tree.map(entry_of, inputs.instance)
        inputs_of_one = inputs._replace(instance=instance, streams=entry_of(inputs.streams))
        return jnp.full(sampled.shape, outputs(noise, inputs_of_one, entry_of(replication)))

    return lax.cond(sampled.sum() == 1, of_one, lambda: outputs(noise, inputs, replication))


class _RunSoFar(NamedTuple):
    """The procedure's state, the moments of the outputs, the rounds run, and the `Status`."""

    state: object
    moments: OutputMoments
    rounds: Array
    status: Array


def _spent(moments: OutputMoments, costs: AnyArray | None) -> Array:
    return jnp.sum(moments.n if costs is None else costs * moments.n)


def _run_to_the_end(shared: SharedInputs, inputs: RunInputs, crn: bool) -> _RunSoFar:
    procedure = shared.procedure
    k = inputs.streams.size
    means = inputs.instance.means
    has_responses = means.ndim > 1

    def run_batch(run: _RunSoFar) -> _RunSoFar:
        room = shared.limit - _spent(run.moments, shared.costs)
        reviewed, status, counts = advance(procedure, run.state, room, k, crn, shared.costs)

        def run_round(
            number: Array, so_far: tuple[object, OutputMoments]
        ) -> tuple[object, OutputMoments]:
            state, moments = so_far
            sampled = jnp.greater(counts, number)
            replication = run.rounds + number if crn else moments.n
            values = shared.signs * _outputs_where(sampled, shared.noise, inputs, replication)
            is_new = sampled[:, None] if has_responses else sampled
            new_values = jnp.where(is_new, values, 0.0)
            return procedure.absorb(state, new_values, sampled), moments.add(new_values, sampled)

        rounds = counts.max()
        state, moments = lax.fori_loop(0, rounds, run_round, (reviewed, run.moments))
        return _RunSoFar(
            state=state, moments=moments, rounds=run.rounds + rounds, status=jnp.asarray(status)
        )

    def is_running(run: _RunSoFar) -> Array:
        return run.status == Status.RUNNING.value

    start = _RunSoFar(
        state=initial_state(procedure, k, as_key(inputs.key_words)),
        moments=ResponseMoments.empty(k, means.shape[1]) if has_responses else Moments.empty(k),
        rounds=jnp.int64(0),
        status=jnp.int64(Status.RUNNING.value),
    )
    return lax.while_loop(is_running, run_batch, start)


def _posterior_pgs(shared: SharedInputs, run: _RunSoFar, choice: Choice, crn: bool) -> ArrayLike:
    """Return the procedure's own posterior PGS, or else one from the moments, or else NaN."""
    pgs = shared.procedure.posterior_pgs(run.state, choice)
    if pgs is not None:
        return pgs
    if shared.model is None or crn:
        return jnp.nan
    belief = shared.model.infer(run.moments).posterior
    event = shared.criterion.for_belief(belief).good_event(jnp.ravel(choice.alternative))
    pgs = certified(belief, event, 1.0)
    has_responses = isinstance(run.moments, ResponseMoments)
    fewest = 2 if has_responses else shared.model.fewest_replications()
    return jnp.where((run.moments.n >= fewest).all(), pgs, jnp.nan)


def _record_of_run(shared: SharedInputs, inputs: RunInputs, crn: bool) -> RunRecord[Array]:
    procedure = shared.procedure
    run = _run_to_the_end(shared, inputs, crn)
    is_cut = run.status != Status.FINISHED.value
    # A user's procedure may return a plain tuple.
    choice = Choice(*procedure.choose(procedure.cut_short(run.state, is_cut)))
    moments = run.moments
    of_objective = moments.apart.column(0) if isinstance(moments, ResponseMoments) else moments
    return RunRecord(
        selected=jnp.int64(choice.alternative),
        total=jnp.sum(moments.n),
        cost=_spent(moments, shared.costs).astype(float),
        status=run.status,
        posterior_pgs=jnp.float64(_posterior_pgs(shared, run, choice, crn)),
        estimated_spread=jnp.where(of_objective.n.all(), of_objective.mean.std(ddof=1), jnp.nan),
    )


def run_many(shared: SharedInputs, inputs: RunInputs, count: int, crn: bool) -> RunRecord[Array]:
    """Return the records of the first `count` runs of `inputs`, and zeros for the rest.

    The runs go one after another. A `vmap` would hold every run until the slowest ends, and take
    both sides of every branch.
    """
    runs, k = inputs.streams.shape

    def add_run(number: Array, records: RunRecord[Array]) -> RunRecord[Array]:
        inputs_of_run = jax.tree.map(lambda field: field[number], inputs)
        record = _record_of_run(shared, inputs_of_run, crn)
        return jax.tree.map(lambda column, value: column.at[number].set(value), records, record)

    def first_selection(key_words: Array) -> Array:
        state = initial_state(shared.procedure, k, as_key(key_words))
        return jnp.asarray(shared.procedure.choose(state)[0])

    selection_shape = jax.eval_shape(first_selection, inputs.key_words[0]).shape
    empty = RunRecord(
        selected=jnp.zeros((runs, *selection_shape), jnp.int64),
        total=jnp.zeros(runs, jnp.int64),
        cost=jnp.zeros(runs, float),
        status=jnp.zeros(runs, jnp.int64),
        posterior_pgs=jnp.zeros(runs, float),
        estimated_spread=jnp.zeros(runs, float),
    )
    return lax.fori_loop(0, count, add_run, empty)
