"""Random paths of wear, at given times."""

from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from degbayes import checks
from degbayes.data.levels import cells_of
from degbayes.data.limits import own_levels
from degbayes.errors import DegbayesError
from degbayes.estimate import Array, Draws
from degbayes.numerics import draws, streams
from degbayes.numerics.compiled import call, jit, pointer
from degbayes.prognosis.sampling.clocks import new_clocks, worn_steps
from degbayes.prognosis.sampling.stepping import walk
from degbayes.system import pairs
from degbayes.system.effects import UnitSpeed
from degbayes.system.lives import Modes
from degbayes.system.locations import Location
from degbayes.system.mixture import Mixture, leaving_out_refusals
from degbayes.system.processes import Process
from degbayes.system.system import System, checked_system

MOST_LEVELS = 20_000_000


@leaving_out_refusals
def sample_paths(system: System, times: ArrayLike, paths: int = 1, *, seed: int | None = None) -> Array:
    """Random paths of new units' true levels.

    Parameters
    ----------
    system : System
        The wear and its threshold.
    times : array_like
        Ages, in rising order.
    paths : int
        Each path takes its own model, draw, speed and starting level.
    seed : int, optional
        The same seed gives the same numbers.

    Returns
    -------
    ndarray
        Levels as (path, time). Paths run on past the threshold.

    Examples
    --------
    >>> import degbayes as db
    >>> system = db.System(db.Gamma(drift=1, sigma=0.5), threshold=10)
    >>> db.sample_paths(system, [1, 2, 3], paths=5, seed=1).shape
    (5, 3)
    """
    ages, paths = _checked(times, paths, "paths")
    generator = np.random.default_rng(checks.seed_of(seed))
    checked_system(system).require_origin()
    if not (mixture := _with_signal(system)).mixed:
        return _of_one_model(system, ages, paths, generator)
    model, levels = generator.choice(len(mixture.members), paths, p=mixture.weights), np.empty((paths, len(ages)))
    for member in mixture.members:
        if (rows := np.flatnonzero(model == member.place)).size:
            levels[rows] = _of_one_model(member.system, ages, len(rows), generator)
    return levels


def _with_signal(system: System) -> Mixture:
    mixture = Mixture.of(system)
    mixture.map(lambda member: member.system.require_signal("Simulating readings", "Ask for the life"))
    return mixture


def _of_one_model(system: System, ages: Array, paths: int, generator: np.random.Generator) -> Array:
    chosen = generator.integers(system.draws, size=paths)
    if system.locations:
        chosen = generator.permutation(system.locations.sample(max(paths, 10_000)))[:paths]
    drawn = draws.take(system.by_location, chosen)
    return _paths(drawn, ages, paths, generator)


def _paths(drawn: System, ages: Array, paths: int, generator: np.random.Generator) -> Array:
    waits, speed = np.diff(ages, prepend=0.0)[:, None], drawn.unit_speed.quantiles(generator.random(paths))
    age, wait, *_ = worn_steps(drawn, *new_clocks(drawn, paths, generator), waits, generator)
    gains = sample_gains(drawn.process, drawn.process.step(age, wait, speed), wait, generator)
    if not drawn.process.increment and len(ages) > 1 and not ages[0]:  # The next step starts from new too.
        wait, start = wait[1:2], np.full((1, 1), 1e-12 * ages[1])
        gains[1] = sample_gains(drawn.process, drawn.process.step(start, wait, speed), wait, generator)[0]
    if drawn.origins_differ:
        gains[0] += drawn.new_wear(generator.random(paths))
    return np.transpose(drawn.level(gains.cumsum(axis=0), drawn.new_curves(speed, generator)))


def sample_bridge(
    system: System,
    start: tuple[float, float],
    end: tuple[float, float],
    times: ArrayLike,
    paths: int = 1,
    *,
    seed: int | None = None,
) -> Array:
    """Random paths of the true level between two known points, at a speed of 1.

    Parameters
    ----------
    system : System
        With one process, not shocks or a sum.
    start, end : tuple of float
        Each is (age, level).
    times : array_like
        Ages between those two, in rising order.
    paths : int
    seed : int, optional
        The same seed gives the same numbers.

    Returns
    -------
    ndarray
        Levels as (path, time).

    Examples
    --------
    >>> import degbayes as db
    >>> system = db.System(db.Gamma(drift=1, sigma=0.5), threshold=10)
    >>> levels = db.sample_bridge(system, (0, 0), (4, 6), [2], paths=4000, seed=1)
    >>> round(float(levels.mean()), 1)
    3.0
    """
    ages, paths = _checked(times, paths, "paths")
    checked_system(system).require_signal("A bridge", "Ask for the life")
    pairs.check_result(system, "a bridge")
    if not system.process.bridge:
        raise DegbayesError(
            "Bridges are drawn for one gamma, inverse Gaussian, Wiener or drift process, not for shocks or sums."
        )
    if np.size(start) != 2 or np.size(end) != 2:
        raise DegbayesError("start and end must each be a pair, (age, level).")
    (first, low), (last, high) = checks.REAL.array("start", start), checks.REAL.array("end", end)
    if not (0 <= first <= ages[0] and ages[-1] <= last and first < last):
        raise DegbayesError(f"The times must lie between the start's age, {first:g}, and a later end's, {last:g}.")
    gain = checked_system(system).direction * (high - low)
    if system.process.monotone and gain < 0:
        raise DegbayesError("The end's level is behind the start's, but this process never falls back. Swap them.")
    generator = np.random.default_rng(checks.seed_of(seed))
    process = draws.take(system.process, generator.integers(system.draws, size=paths))
    edges = np.concatenate([[first], ages, [last]])[:, None]
    wait = np.diff(edges, axis=0)
    table, clock, variance = _kernel_inputs(process, process.step(edges[:-1], wait, np.ones(paths)), wait)
    after = (np.ascontiguousarray(np.cumsum(part[::-1], axis=0)[::-1]) for part in (clock, variance))
    out, stream = np.empty((len(ages), paths)), _stream(generator)
    _bridges(process.bridge.address, table, gain, clock, variance, *after, stream, out)
    return low + system.direction * out.T


@leaving_out_refusals
def simulate(system: System, times: ArrayLike, units: int = 1, *, seed: int | None = None) -> pd.DataFrame:
    """Simulated readings of a fleet, with the gauge's error.

    Parameters
    ----------
    system : System
        The wear and its threshold.
    times : array_like
        Ages, in rising order.
    units : int
        They all share one model, and one draw of its parameters.
    seed : int, optional
        The same seed gives the same numbers.

    Returns
    -------
    DataFrame
        With the columns unit, time and value, as `read` accepts them, and any that hold groups or own limits.
        Failure modes end units, with an event and its mode. Readings run on past the threshold.

    Examples
    --------
    >>> import degbayes as db
    >>> system = db.System(db.Gamma(drift=1, sigma=0.5), threshold=10)
    >>> db.simulate(system, [1, 2], units=2, seed=1)["unit"].tolist()
    ['sim-1', 'sim-1', 'sim-2', 'sim-2']
    """
    ages, units = _checked(times, units, "units")
    generator = np.random.default_rng([checks.seed_of(seed), 1])
    if (mixture := _with_signal(system)).mixed:
        system = mixture.members[generator.choice(len(mixture.members), p=mixture.weights)].system
    truth = draws.take(system, generator.integers(system.draws, size=1))
    if truth.locations:
        truth.require_origin()
        values, columns = _in_locations(truth, ages, units, generator)
    else:
        values, columns = truth.read(sample_paths(truth, ages, units, seed=seed), generator), {}
    values = truth.bands.grades.named(values) if truth.bands else values
    names = [f"sim-{number}" for number in range(1, units + 1)]
    table = {"unit": np.repeat(names, len(ages)), "time": np.tile(ages, units), "value": values.ravel()}
    frame = pd.DataFrame(table | {name: np.repeat(column, len(ages)) for name, column in columns.items()})
    return _ended_by_modes(frame, truth.modes, ages, generator) if truth.modes else frame


def _ended_by_modes(frame: pd.DataFrame, modes: Modes, ages: Array, generator: np.random.Generator) -> pd.DataFrame:
    """A unit's first failure by a mode takes the place of its next reading, and its later rows go."""
    chances = generator.random((len(modes.laws), len(frame) // len(ages)))
    lives = np.array(
        [
            getattr(law, law.time_scale) * np.exp(law.log_quantile_offset(np.vectorize(law.standard_score)(chance)))
            for law, chance in zip(modes.in_series, chances, strict=True)
        ]
    )
    life, cause = (np.repeat(x, len(ages)) for x in (lives.min(axis=0), np.array([*modes.laws])[lives.argmin(axis=0)]))
    failed = frame["time"] > life
    return frame.assign(
        time=np.minimum(frame["time"], life),
        value=frame["value"].mask(failed),
        event=np.where(failed, "failure", ""),
        mode=np.where(failed, cause, ""),
    ).drop_duplicates(["unit", "time", "event"], ignore_index=True)


def _in_locations(
    truth: System, ages: Array, units: int, generator: np.random.Generator
) -> tuple[Array, dict[str, Any]]:
    """Readings as (unit, age), and each unit's columns. It takes the place of a unit of the fleet, if there is one."""
    data, limits = (truth.fleet.data, truth.fleet.limits) if truth.fleet else (None, None)
    speed, columns = np.ones(units), dict[str, Any]()
    unit = generator.integers(len(data.units) if data else 1, size=units)
    for name, group in truth.groups.items():
        if data:
            columns[name], factor = np.array(cells_of(data, name))[unit], group.speeds_of(data, name)[unit, 0]
        else:
            level = generator.integers(count := round(units**0.5), size=units)
            columns[name] = np.char.add("sim-", (level + 1).astype(str))
            factor = UnitSpeed(group.cv).quantiles(generator.random(count))[level]
        speed *= factor
    start, distance = np.zeros(units), np.ones(units)
    if data and limits:
        row = data.last_rows[unit]
        start, end = (own_levels(data, "origin", limit)[row] for limit in (limits.origin, limits.threshold))
        named = ((limits.origin, start), (limits.threshold, end))
        distance, columns = end - start, columns | {name: level for name, level in named if isinstance(name, str)}
    typical = limits.typical_distance if limits else 1.0
    placed = truth.at(Location(typical / abs(distance), speed))
    levels = _paths(placed, ages, units, generator)
    read = (truth.scaled(typical) if limits else truth).read
    return read(start[:, None] + distance[:, None] * levels, generator), columns


def sample_gains(process: Process, clock: Any, wait: Draws, generator: np.random.Generator) -> Array:
    """Independent gains over clock steps (step, path)."""
    if not process.increment:
        age, wait, speed = np.broadcast_arrays(*clock)
        life = float((age + wait).max()) / 4 or 1.0
        return walk(process, age, wait, speed, np.full(age.shape, np.inf), life, int(generator.integers(2**63)))[0]
    table, clock, variance = _kernel_inputs(process, clock, wait)
    out = np.empty_like(clock)
    _increments(process.increment.address, table, clock, variance, _stream(generator), out)
    return out


def _checked(times: ArrayLike, count: int, name: str) -> tuple[Array, int]:
    ages = checks.times("times", times)
    if (np.diff(ages) <= 0).any():
        raise DegbayesError("The times must rise, with none given twice. Sort them.")
    return ages, checks.whole(name, count, 1, MOST_LEVELS // len(ages))


def _kernel_inputs(process: Process, clock: Array, wait: Draws) -> tuple[Array, Array, Array]:
    clock = np.ascontiguousarray(np.where(np.greater(wait, 0), clock, 0.0))
    variance = process.variance(clock, wait) * np.ones_like(clock)
    return draws.rows(clock.shape[1], process.drift, process.sigma), clock, variance


def _stream(generator: np.random.Generator) -> Array:
    return generator.integers(2**63, size=1, dtype=np.uint64)


@jit
def _increments(address: int, table: Array, clock: Array, variance: Array, state: Array, out: Array) -> None:
    stream, key = pointer(state, 0), state[0]
    for path in range(out.shape[1]):
        stream[0] = streams.branch(key, path)
        for k in range(len(out)):
            row = pointer(table, 2 * path)
            out[k, path] = call(address, (row, stream, clock[k, path], variance[k, path])) if clock[k, path] else 0.0


@jit
def _bridges(
    address: int,
    table: Array,
    gain: float,
    clock: Any,
    variance: Any,
    clocks: Any,
    variances: Any,
    state: Any,
    out: Any,
) -> None:
    """`clocks` and `variances` are the sums from each step to the end."""
    stream, key = pointer(state, 0), state[0]
    for path in range(out.shape[1]):
        stream[0], gained = streams.branch(key, path), 0.0
        for k in range(len(out)):
            steps = (clock[k, path], clocks[k + 1, path], variance[k, path], variances[k + 1, path])
            gained += call(address, (pointer(table, 2 * path), stream, gain - gained, *steps))
            out[k, path] = gained
