"""A process as the table that `crossing.advance` reads."""

from typing import Any

import numpy as np

from degbayes.estimate import Array, Draws
from degbayes.numerics import draws
from degbayes.prognosis.sampling import crossing
from degbayes.system.compound.shocks import Jump, Shocks
from degbayes.system.compound.sizes import sample_size
from degbayes.system.compound.sums import Part, Sum
from degbayes.system.lives import LifeLaw
from degbayes.system.processes import Process
from degbayes.system.processes.source import Source


def _parts(process: Process) -> tuple[Part, ...]:
    return process.parts if isinstance(process, Sum) else (Part(process),)


def parts_table(process: Process, size: int, life: Draws) -> Array:
    """One row a draw: the counts of flowing and of sudden parts, where each one's first piece lies, and the pieces."""
    if isinstance(process, LifeLaw):
        return np.zeros((size, 1))
    pieces = [(part, part.source.pieces(life)) for part in _parts(process)]
    pieces.sort(key=lambda pair: not isinstance(pair[1][0][1], Process))
    flowing = sum(isinstance(of_part[0][1], Process) for _, of_part in pieces)
    blocks = [np.hstack([_piece(size, part, end, source) for end, source in of_part]) for part, of_part in pieces]
    places = 2 + len(blocks) + np.cumsum([0, *(block.shape[1] for block in blocks[:-1])])
    return np.hstack([draws.rows(size, flowing, len(blocks) - flowing, *places), *blocks])


def lives_table(law: LifeLaw | None, size: int) -> Array:
    """One row a draw, as `crossing.first_failure` reads it."""
    laws = law.in_series if law else []
    pieces = ((2 + len(one.numbers), one.failure_age.address, *one.numbers.values()) for one in laws)
    return draws.rows(size, len(laws), *(column for piece in pieces for column in piece))


def _piece(size: int, part: Part, end: Draws, source: Source) -> Array:
    clock, amounts = source.clock, np.empty((size, 0))
    if isinstance(source, Process):
        law: list[Any] = [source.drift, source.sigma, source.variance(1.0, 0.0), source.variance(0.0, 1.0)]
        law += [not source.monotone, source.increment.address, source.bridge.address]
    else:
        assert isinstance(source, Shocks | Jump)
        law = [source.rate if isinstance(source, Shocks) else np.nan, 0, 0, 0, 0, sample_size.address, 0]
        amounts = source.size.table(size)
    unused = [0.0] * (crossing.CLOCK - crossing.TREND - len(clock.row))
    timing = (*clock.row, *unused, clock.kernel.address, part.weight, part.start, part.start + end, source.speeds_time)
    return np.hstack([draws.rows(size, *law, *timing, crossing.WIDTH + amounts.shape[1]), amounts])


def earliest(process: Process, life: Draws) -> Draws:
    """The age, 0 or less, from which a new unit's wear must be run."""
    age: Draws = 0.0
    for part in _parts(process):
        age = np.minimum(age, part.start - 1e-9 * (life + np.abs(part.start)) * isinstance(part.source, Jump))
    return age


def stack_size(process: Process) -> int:
    """After the wear, each flowing part's piece. Then frames: a length of time, and each part's gain and clock step."""
    parts = len(_parts(process))
    return 1 + parts + (crossing.DEPTH + 2) * (1 + 2 * parts)
