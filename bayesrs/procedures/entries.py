"""A batch's values one after another, for procedures that need not see them in rounds."""

from typing import NamedTuple, TypeVarTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

Statistics = TypeVarTuple("Statistics")


class Entries(NamedTuple):
    """Entries hold a batch of replications in arrays of a fixed size.

    For each j below `length`, values[j] is a replication of the alternative owners[j]. The rest
    is padding.
    """

    owners: Array
    values: Array
    length: Array

    @property
    def held(self) -> Array:
        """A mask of the entries that are not padding."""
        return jnp.arange(self.owners.size) < self.length

    def added_to(self, *statistics: *Statistics) -> tuple[*Statistics]:
        """Return these statistics with every entry added.

        Each of them is a named tuple of arrays by alternative, with `add(values, sampled)`.
        """
        fields, layout = jax.tree.flatten(statistics)

        # All fields become the columns of one table, which XLA updates in place. It would make
        # copies of several arrays that read one another.
        def as_table(columns: list[Array]) -> Array:
            return jnp.stack([column.astype(float) for column in columns], axis=-1)

        def columns_of(table: Array) -> list[Array]:
            return [table[..., column].astype(field.dtype) for column, field in enumerate(fields)]

        def add_entry(number: Array, table: Array) -> Array:
            owner = self.owners[number]
            value = self.values[number]
            before = jax.tree.unflatten(layout, columns_of(table[owner]))
            after = [statistic.add(value, jnp.bool_(True)) for statistic in before]
            return table.at[owner].set(as_table(jax.tree.leaves(after)))

        table = lax.fori_loop(0, self.length, add_entry, as_table(fields))
        return jax.tree.unflatten(layout, columns_of(table))
