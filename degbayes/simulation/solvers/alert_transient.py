"""The Markov renewal equations of the alert policy (Mercier and Castro), on the lattice of `alert`.

Each unknown is what is *lost* (time down, failures, cost), so it is 0 at time 0 and needs no end correction. It is
taken as linear between grid times, and the visits' kernel is integrated exactly against that. The kernel then keeps
its mass and its mean, which stops the solution from drifting over long horizons. Transforms turn the convolutions in
time into one linear system for each frequency.
"""

import numpy as np
from scipy.fft import irfft, next_fast_len, rfft
from scipy.integrate import cumulative_trapezoid

from degbayes.estimate import Array
from degbayes.simulation import codes
from degbayes.simulation.costs import Case
from degbayes.simulation.policies import AlertPolicy, Policy
from degbayes.simulation.solvers.alert import AlertChain, Lattice

NAME = "Markov renewal equations"
FINEST = 2
_MOST_ENTRIES = 8e6


def applies(case: Case, policy: Policy, wear: float) -> bool:
    instant = not (case.costs.discount or any(vars(case.durations).values()))
    if not (
        instant
        and not (case.system.locations or case.system.modes)
        and case.system.process.effort == 1
        and isinstance(policy, AlertPolicy)
        and AlertChain().applies(case, policy)
    ):
        return False
    return 0 <= wear < 0.95 * float(case.system.wear(policy.limit))


def lost(case: Case, policy: AlertPolicy, times: Array, window: float, wear: float, refinement: int) -> Array:
    """The losses (quantity, time, draw) of a unit that a visit left at `wear`; NaN past the size limit."""
    system, size = case.system, 20 * 2**refinement
    visit = policy.delay + float(np.mean(system.process.wait_for(system.wear(policy.limit) - wear)))
    horizon = max(times.max() + window, 1e-6 * visit)
    count = int(np.ceil(max(horizon / visit * 24, 24) * 2**refinement)) + 3
    if count * size**2 > _MOST_ENTRIES:
        return np.full((5, len(times), system.draws), np.nan)
    grid = horizon / (count - 3) * np.arange(count)
    losses = np.empty((5, len(times), system.draws))
    for draw in range(system.draws):  # One draw already fills arrays of millions.
        lattice = Lattice(case.take(slice(draw, draw + 1)), policy, size)
        start = np.maximum(1 - abs(min(wear, lattice.states[-1]) - lattice.states) / lattice.cell, 0)
        losses[..., draw] = [np.interp(times, grid, curve @ start) for curve in _solve(lattice, grid, window)]
    return losses


def _dwell(lattice: Lattice, times: Array, order: int) -> Array:
    """(time, start, state): the chance of being at a state before the alert, integrated `order` times over time."""
    size, length = lattice.size, 4 * lattice.size
    damping = 1e-10 ** (np.arange(size) / length)
    exponent = rfft(lattice.jumps[0, :size] * damping, length) - lattice.leaving[0, 0]
    scaled = np.maximum(times, 0)[:, None] * exponent
    series = (np.exp(scaled), np.expm1(scaled), np.expm1(scaled) - scaled)[order] / exponent**order
    by_gain = irfft(series, length)[:, :size] / damping
    ahead = np.arange(size) - np.arange(size)[:, None]
    return np.where(ahead >= 0, by_gain[:, ahead], 0.0)


def _solve(lattice: Lattice, grid: Array, window: float) -> list[Array]:
    """Each mark as (time, start)."""
    delay, step, prices = lattice.delay, grid[1], lattice.case.prices
    process, working, alerts = lattice.case.system.process, lattice.working(delay)[0], lattice.alerts[0]
    # The rate of each outcome, by (start, state at the alert): a repair to each state.
    shape = (1, lattice.size, lattice.size)
    found_below = np.broadcast_to(lattice.found_below[:, :, None], (*shape, len(lattice.edges)))
    repairs = lattice.repaired(found_below, np.broadcast_to(working[:, None], shape))[0].swapaxes(0, 1)

    padded = np.concatenate([[-step], grid, [grid[-1] + step]])
    near = np.diff(_dwell(lattice, padded - delay, 2), 2, axis=0) / step
    spared = (near.swapaxes(0, 1) @ repairs).swapaxes(0, 1)
    spared[..., 0] += near @ working - spared.sum(axis=-1)
    visits = spared.copy()
    visits[..., 0] += near @ (alerts - working)

    so_far = _dwell(lattice, grid - delay, 1)
    failures, mended = so_far @ (alerts - working), np.einsum("tsj,sj->ts", so_far, repairs.sum(axis=-1))
    spent = prices[codes.CORRECTIVE] * failures + prices[codes.REPAIR] * mended
    spent += prices[codes.PREVENTIVE] * (so_far @ working - mended)
    waited = np.minimum(grid, delay)[:, None]
    passed = process.passage(lattice.distance - lattice.states, process.step(0.0, waited), waited)[0]
    first_down = np.einsum("tsj,tj->ts", _dwell(lattice, grid - delay, 0), passed)

    length = next_fast_len(2 * len(grid), real=True)
    damping = 1e-8 ** (np.arange(len(grid)) / length)

    def forward(values: Array) -> Array:
        return rfft(values * damping[: len(values)].reshape(-1, *[1] * (values.ndim - 1)), length, axis=0)

    def applied(operator: Array, values: Array) -> Array:
        return irfft((operator @ forward(values)[..., None])[..., 0], length, axis=0)[: len(grid)] / damping[:, None]

    same, spared = np.eye(lattice.size), forward(spared)
    renewal = np.linalg.inv(same - forward(visits))
    down, failed = applied(renewal, first_down), applied(np.linalg.inv(same - spared), first_down + failures)

    def broken_within(steps: int) -> Array:
        later = np.minimum(np.arange(len(grid)) + steps, len(grid) - 1)
        # Visits just after a grid time lend it part of their mass. Take back that of the corrective ones.
        lent = np.cumsum(near @ (alerts - working), axis=0) - failures
        return applied(renewal, failed[later] - failures - applied(spared, failed[later]) - lent * failed[steps, 0])

    steps, share = divmod(window / step, 1)
    broken = (1 - share) * broken_within(int(steps)) + share * broken_within(int(steps) + 1)
    time_down = cumulative_trapezoid(down, grid, axis=0, initial=0)
    cost = applied(renewal, spent) + prices[codes.DOWNTIME] * time_down + prices[codes.MONITORING] * grid[:, None]
    return [down, failed, broken, time_down / np.maximum(grid, step)[:, None], cost]
