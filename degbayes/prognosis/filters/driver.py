"""Runs the filter that suits a system over a history: for its likelihood, or for each unit's speed and level."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from degbayes.errors import DegbayesError
from degbayes.estimate import Array, Draws
from degbayes.numerics import draws
from degbayes.numerics.compiled import Kernel
from degbayes.prognosis.filters import layout, sped_time, speeds, transformed
from degbayes.prognosis.filters.exact import exact
from degbayes.prognosis.filters.kalman import kalman, kalman_speed
from degbayes.prognosis.filters.lattice import first_reading, lattice
from degbayes.prognosis.likelihood.history import History
from degbayes.system.effects.transform import PowerScale
from degbayes.system.system import System
from degbayes.work import in_threads

_CELLS_AT_ONCE = 2_000_000


@dataclass(frozen=True, eq=False)
class Filtered:
    """Arrays are (life, particle), and with a trace (step, particle). Levels are signed so that wear raises them."""

    log_likelihood: Array
    speed: Array
    level: Array
    terms: Array
    levels: Array


def filter_for(system: System, history: History, rough: bool = False) -> Kernel:
    """`rough` takes gains and rounding as normal, which is quick and a good first guess."""
    if system.repair.random and history.steps.repairs.any():
        return kalman_speed
    if system.reads_exactly:
        return exact
    normal = not (system.process.monotone or system.resolution)
    return kalman if rough or normal or system.transform or not system.process.diffuse else lattice


def life_log_likelihood(system: System, history: History, fineness: float = 1.0) -> Array:
    """(life, draw), with the speed and the true levels integrated out. A `fineness` of 0 asks for the rough filter."""
    using, at_once = filter_for(system, history, rough=not fineness), 1 + _CELLS_AT_ONCE // max(history.groups, 1)
    pieces = (draws.take(system, slice(start, start + at_once)) for start in range(0, system.draws, at_once))
    return np.hstack(
        [run_filter(p, history, np.arange(p.draws), using, fineness=fineness).log_likelihood for p in pieces]
    )


def filter_tables(
    system: System, history: History, using: Kernel, barrier: float = np.inf, fineness: float = 1.0
) -> tuple[Array, Array, Array, Array]:
    """For compiled code: each draw's parameters and its clock steps, the table of steps, and where each life begins."""
    process, repair, sign = system.process, system.repair, system.direction
    needs_law = process.diffuse and (process.monotone or using is lattice)
    if needs_law and not process.gain_law:
        raise DegbayesError(f"{type(process).__name__} has no gain_law to weigh readings by. Use another process.")
    law = process.gain_law.address if needs_law else 0
    if using is exact and process.monotone and not law:
        raise DegbayesError("Exact readings have no likelihood under this process. Set measurement_sd.")
    convolution = first_reading.address if using is exact and law and system.origins_differ else 0
    gauge = (system.measurement_sd, system.resolution, barrier, fineness, np.nan, law, process.monotone)
    table = draws.rows(
        system.draws,
        *(*gauge, system.unit_cv, repair.factor, repair.factor_sd, 0.0, 0.0, system.origin_sd, convolution),
        *(
            process.drift,
            process.variance(1.0, 0.0),
            process.variance(0.0, 1.0),
            system.scale.forward(sign * system.origin),
        ),
        *(0.0 if value is None else by * value for by, value in ((sign, repair.reset), (1, repair.efficiency))),
    )
    return table, np.array(history.group_clocks(system).T, order="C"), history.table, history.edges


def _timing(system: System, history: History, address: int) -> tuple[Any, ...]:
    """For `sped_time.run`, around the filter at this address."""
    clock, (age, wait, speed) = system.process.clock, history.timing(system)
    shape = (history.groups, system.draws)
    ages, waits = (np.array(np.broadcast_to(part * speed, shape).T, order="C") for part in (age, wait))
    is_power = system.process.trend == "power"
    return address, clock.kernel.address, is_power, draws.rows(system.draws, *clock.row), ages, waits


def run_filter(
    system: System,
    history: History,
    draw: Array,
    using: Kernel,
    *,
    speed: Draws = np.nan,
    chances: Array | tuple[Draws, Draws] = (np.nan, np.nan),
    barrier: float = np.inf,
    fineness: float = 1.0,
    trace: bool = False,
) -> Filtered:
    """One particle for each of `draw`, in which equal draws should be neighbours.

    `chances` are the quantiles at which it takes its speed, unless that is given, and its level. These and the
    `speed` are (particle,), or (life, particle) where each life has its own.
    """
    tables = filter_tables(system, history, using, barrier, fineness)
    # If the noise does not grow with the speed, the log likelihood is a parabola in it.
    quadratic = using is not lattice and not tables[0][:, speeds.PER_CLOCK].any()
    columns = np.broadcast_arrays(np.atleast_2d(draw), 1.0 if using is kalman_speed else speed, *chances)
    particles, edges = np.stack(columns, axis=-1, dtype=float), history.edges
    results = np.full((3, len(edges) - 1, len(draw)), np.nan)
    traced = np.empty((2, edges[-1] if trace else 0, len(draw)))
    size = layout.SETTINGS + 5 * layout.NODES + 2 * speeds.SIDE + 1 + layout.WIDTH * np.diff(edges).max(initial=0)
    scale = system.scale
    if isinstance(scale, PowerScale):
        scales = draws.rows(system.draws, scale.power, scale.shift, scale.radius)
        using = using if using is exact else transformed.extended_kalman
    address = using.address
    speeds_vary = np.any(system.unit_cv) or not np.isnan(speed).all()
    timing = _timing(system, history, address) if system.process.speeds_time and speeds_vary else None
    address = sped_time.at_sped_ages.address if timing else address

    particles, shared = np.ascontiguousarray(particles), len(draw) if len(particles) > 1 else max(results[0].size, 1)

    def work(start: int, stop: int) -> None:
        scratch = np.zeros(size)
        for at in range(start // shared, -(-stop // shared)):  # So many items in a row share their particles.
            task = (particles[at], results, traced, scratch, max(start, at * shared), min(stop, (at + 1) * shared))
            if system.transform:
                transformed.run(address, quadratic, tables, scales, *task)
            elif timing:
                sped_time.run(address, tables, timing, task)
            else:
                speeds.run(address, quadratic, *tables, *task)

    effort = (edges[-1] / max(len(edges) - 1, 1) + 1) * (30 if using is lattice else 1) * (1 + 9 * system.units_differ)
    in_threads(work, results[0].size, 1 + int(40_000 / effort))
    if system.transform:
        scale = draws.take(system, draw).scale
        results[2], traced[1] = scale.inverse(results[2]), scale.inverse(traced[1])
    return Filtered(np.where(results[0] < np.inf, results[0], -np.inf), results[1], results[2], traced[0], traced[1])
