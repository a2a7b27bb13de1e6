"""Whole runs of a procedure in compiled code."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from bayesrs.criteria.bound import BoundCriterion
from bayesrs.data.moments import Moments
from bayesrs.frequentist.instances import Instance
from bayesrs.frequentist.noise import Noise, Normal
from bayesrs.models.bound import BoundModel
from bayesrs.models.probability import certified
from bayesrs.models.responses.moments import ResponseMoments
from bayesrs.numerics.arrays import AnyArray
from bayesrs.numerics.random_numbers import as_key, hashed_uniform
from bayesrs.procedures.protocol import Choice, Procedure
from bayesrs.procedures.stepping import Status, advance, initial_state

_FEWEST_TO_SAVE = 32


class Terms(NamedTuple):
    """What all runs share."""

    procedure: Procedure
    model: BoundModel | None
    """None where the outputs' moments are not enough for a posterior of the designs."""
    criterion: BoundCriterion
    noise: Noise
    sign: AnyArray
    limit: AnyArray
    costs: AnyArray


class RunInputs(NamedTuple):
    instance: Instance
    streams: AnyArray
    """A 64-bit seed for each alternative."""
    key_words: AnyArray


class RunRecord(NamedTuple):
    selected: AnyArray
    total: AnyArray
    cost: AnyArray
    status: AnyArray
    posterior_pgs: AnyArray
    estimated_spread: AnyArray


def outputs(noise: Noise, inputs: RunInputs, replication: Array) -> Array:
    """Replication number replication[i] of each alternative i, with the user's sign."""
    (means, sds, mixing), streams = inputs.instance, inputs.streams
    if means.ndim > 1:
        size, streams = mixing.shape[2], streams[:, None, None]
        replication = size * jnp.reshape(replication, (-1, 1, 1)) + jnp.arange(size)
    elif mixing is not None and jnp.ndim(replication):
        # Each mixes the noises that all have under its own number.
        replication = replication[:, None]
    u, v = (hashed_uniform(streams, 2 * replication + half) for half in (0, 1))
    if mixing is None:
        return noise.outputs(means, sds, u, v)
    return means + sds * (mixing * Normal().standardised(u, v)).sum(axis=-1)


def _outputs_of(sampled: Array, noise: Noise, inputs: RunInputs, replication: Array) -> Array:
    """`outputs`, right where sampled. Most rounds hold one alternative, which saves the rest."""
    if inputs.instance.mixing is not None or inputs.streams.size < _FEWEST_TO_SAVE:
        return outputs(noise, inputs, replication)

    def of_one() -> Array:
        index = sampled.argmax()
        instance, stream, number = jax.tree.map(
            lambda field: jnp.broadcast_to(field, sampled.shape)[index],
            (inputs.instance, inputs.streams, replication),
        )
        value = outputs(noise, RunInputs(instance, stream, None), number)
        return jnp.full(sampled.shape, value)

    return lax.cond(sampled.sum() == 1, of_one, lambda: outputs(noise, inputs, replication))


class _Progress(NamedTuple):
    state: Any
    moments: Any
    rounds: Array
    status: Array


def _run(terms: Terms, inputs: RunInputs, crn: bool) -> RunRecord:
    procedure, model, criterion, noise, sign, limit, costs = terms
    k, several = inputs.streams.size, inputs.instance.means.ndim > 1

    def spent(moments: Any) -> Array:
        return (moments.n if costs is None else costs * moments.n).sum()

    def step(run: _Progress) -> _Progress:
        state, status, counts = advance(
            procedure, run.state, limit - spent(run.moments), k, crn, costs
        )

        def take_round(number: Array, seen: tuple[Any, Any]) -> tuple[Any, Any]:
            state, moments = seen
            sampled, replication = counts > number, run.rounds + number if crn else moments.n
            values = sign * _outputs_of(sampled, noise, inputs, replication)
            values = jnp.where(sampled[:, None] if several else sampled, values, 0.0)
            return procedure.absorb(state, values, sampled), moments.add(values, sampled)

        state, moments = lax.fori_loop(0, counts.max(), take_round, (state, run.moments))
        return _Progress(state, moments, run.rounds + counts.max(), status)

    state = initial_state(procedure, k, as_key(inputs.key_words))
    empty = ResponseMoments.empty(*inputs.instance.means.shape) if several else Moments.empty(k)
    start = _Progress(state, empty, jnp.int64(0), jnp.int64(Status.RUNNING.value))
    state, moments, _, status = lax.while_loop(
        lambda run: run.status == Status.RUNNING.value, step, start
    )
    choice = Choice(*procedure.choose(procedure.cut_short(state, status != Status.FINISHED.value)))
    pgs = procedure.posterior_pgs(state, choice)
    if pgs is None and model is not None and not crn:
        belief, chosen = model.infer(moments).posterior, jnp.ravel(choice.alternative)
        pgs = certified(belief, criterion.for_belief(belief).good_event(chosen), 1.0)
        pgs = jnp.where(
            (moments.n >= (2 if several else model.fewest_replications())).all(), pgs, jnp.nan
        )
    total, cost = moments.n.sum(), spent(moments).astype(float)
    moments = moments.apart.column(0) if several else moments
    spread = jnp.where(moments.n.all(), moments.mean.std(ddof=1), jnp.nan)
    pgs = jnp.float64(jnp.nan if pgs is None else pgs)
    return RunRecord(jnp.int64(choice.alternative), total, cost, status, pgs, spread)


def run_many(terms: Terms, inputs: RunInputs, count: int, crn: bool) -> RunRecord:
    """The first `count` runs of `inputs`, one after another.

    A `vmap` would hold every run until the slowest ends and take both sides of every branch.
    """

    def add(number: Array, records: RunRecord) -> RunRecord:
        own = jax.tree.map(lambda field: field[number], inputs)
        record = _run(terms, own, crn)
        return jax.tree.map(lambda column, value: column.at[number].set(value), records, record)

    def first_choice(words: Array) -> Any:
        state = initial_state(terms.procedure, inputs.streams.shape[1], as_key(words))
        return jnp.asarray(terms.procedure.choose(state)[0])

    runs, chosen = len(inputs.streams), jax.eval_shape(first_choice, inputs.key_words[0]).shape
    rest = (jnp.zeros(runs, kind) for kind in (jnp.int64, float, jnp.int64, float, float))
    return lax.fori_loop(0, count, add, RunRecord(jnp.zeros((runs, *chosen), jnp.int64), *rest))
