"""Repairs applied to particles, which have one draw each."""

import numpy as np

from degbayes.estimate import Array
from degbayes.numerics.compiled import call, jit, pointer
from degbayes.system.compound.sizes import sample_size
from degbayes.system.effects.repair import sample_factor, sample_wear
from degbayes.system.system import System


def repaired(system: System, wear: Array, last_action: Array, generator: np.random.Generator) -> tuple[Array, Array]:
    """The wear that a repair leaves, and its factor on the speed."""
    repair, out = system.repair, np.empty((2, len(wear)))
    sizes = repair.shift.table(len(wear)) if repair.shift else np.zeros((len(wear), 4))
    addresses = (sample_wear.address, sample_size.address if repair.shift else 0, sample_factor.address)
    state = generator.integers(2**63, size=1, dtype=np.uint64)
    _repair_particles(*addresses, repair.table(len(wear), system.reset_wear), sizes, state, wear, last_action, out)
    return out[0], out[1]


@jit
def _repair_particles(
    wear_left: int,
    shift: int,
    factor: int,
    table: Array,
    sizes: Array,
    state: Array,
    wear: Array,
    last: Array,
    out: Array,
) -> None:
    for k in range(len(wear)):
        row, stream = pointer(table, k * table.shape[1]), pointer(state, 0)
        out[0, k] = call(wear_left, (row, pointer(sizes, k * sizes.shape[1]), stream, shift, wear[k], last[k]))
        out[1, k] = call(factor, (row, stream))
