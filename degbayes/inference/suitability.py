"""Whether failure times and repair factors suit the model, and what its likelihood only approximates."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from degbayes.errors import DegbayesError
from degbayes.inference.problem import Problem
from degbayes.model.model import Model, is_sum, origin_guessed, tables
from degbayes.prognosis.filters import layout
from degbayes.prognosis.likelihood.failure_times import ends_an_interval, hidden_failure_warnings
from degbayes.prognosis.likelihood.shocks import SAME, can_fit
from degbayes.system.compound.sums import Sum
from degbayes.system.processes import Process, hitting


def check_failures(problem: Problem) -> None:
    system, record, spells = problem.system, problem.record, problem.record.spells
    if not len(spells.mode):
        return
    data, repair, process = record.data, system.repair, system.process
    again, every = spells.mode == layout.FROM_RESET, np.ones(len(spells.mode), dtype=bool)
    if not process.stationary:
        spells.steps.check_ages("a curved trend")
    refusals = {
        "but the drift process has no law for failure times. Use another process": every & (not process.diffuse),
        "which counts from new, but the origin is unknown. State origin under [model]": (
            spells.mode != layout.FROM_LAST
        )
        & origin_guessed(problem.model),
        "but the threshold is the origin. Give another threshold, such as 1": (spells.mode == layout.FROM_ORIGIN)
        & (spells.steps.gain <= 0),
        "after a repair whose reset is at or past the threshold. Bring reset back": again & (spells.steps.gain <= 0),
        "after a repair, but repeated failures take only reset and factor under [model.repair]. Remove the rest": again
        & (repair.random or (repair.moves_level and repair.reset is None)),
        'but under a curved trend with hidden speeds or levels that needs diffusion = "trend". Set it': every
        & (not (process.has_passage_law or system.plain)),
    }
    for cause, wrong in refusals.items():
        if wrong.any():
            raise DegbayesError(f"{data.place(spells.steps.row[wrong.argmax()])} has a failure time, {cause}.")
    vague = [name for name in problem.structure.free if problem.stated[name] is None]
    if vague and not problem.structure.gains and (record.kinds != hitting.SHORT).sum() < 2:
        raise DegbayesError(
            f"{data.source}: fewer than two failures cannot teach {' and '.join(vague)}. "
            "State each as a number or as { low = …, high = … }."
        )


def has_likelihood(problem: Problem) -> bool:
    system = problem.system
    plain = system.plain and not (system.stress or problem.history.steps.repairs.any() * system.repair.changes_speed)
    return not is_sum(problem.model) or (
        can_fit(system.process) and plain and not (problem.history.mode > layout.FROM_ORIGIN).any()
    )


def check_shocks(problem: Problem) -> None:
    free, data = problem.structure.free, problem.record.data
    if data.has_failure_table:
        raise DegbayesError(
            f"{data.source}: shocks and sums are fitted to readings, not to failure times. Use another process."
        )
    if free and not has_likelihood(problem):
        raise DegbayesError(
            f"{', '.join(free)} cannot be learnt under this model. Readings can fit one part of shocks, with fixed, "
            "exponential or gamma sizes, alone or with one part of drift, gamma or Wiener wear, and with no unit "
            "effect, gauge error, stress or repair. Use that form, or state every parameter as a number. Priors alone "
            "work too, with no [data]."
        )
    process = problem.system.process
    if isinstance(process, Sum) and process.monotone and problem.system.reads_exactly:
        flows = any(isinstance(part.source, Process) for part in process.parts)
        problem.history.steps.check_rising("this sum of monotone parts", rounded=not flows)
    fixed = any(
        table.get("size", {}).get("law", "fixed") == "fixed" and f"{prefix}size.mean" in free
        for prefix, table in tables(problem.model).items()
    )
    if fixed and not process.diffuse:
        raise DegbayesError("With no scatter but the shocks, each gain shows a fixed size exactly. State its mean.")


def steady_drift(problem: Problem) -> tuple[Model, str] | None:
    """Beside shocks, exact readings show a drift outright: it is the rate that the steps with no shock share."""
    model, steps = problem.model, problem.history.steps
    for at, part in enumerate(model.parts or ()):
        if (
            part["process"] != "drift"
            or f"parts.{at}.drift" not in problem.structure.free
            or not has_likelihood(problem)
        ):
            continue
        rates = np.sort(steps.gain[steps.counted] / steps.wait[steps.counted])
        if len(part.keys() - {"drift"}) > 1 or len(rates) < 2 or not 0 < rates[0] >= rates[1] * (1 - SAME / 10):
            raise DegbayesError(
                f"{steps.data.source}: under steady drift, steps with no shock all gain at one rate, and these do not. "
                f'If the readings scatter, make that part "wiener" or "gamma". Otherwise state parts.{at}.drift.'
            )
        parts = [dict(other, drift=float(rates[0])) if other is part else other for other in model.parts or ()]
        return replace(
            model, parts=parts
        ), f"The drift was taken as {rates[0]:.6g}, the rate of the steps with no shock."
    return None


def check_factors(problem: Problem) -> None:
    system, likelihood = problem.system, problem.record.likelihood
    if not problem.random_factors or likelihood == "kalman" or not (problem.structure.free or likelihood == "laplace"):
        return
    faults = {
        "gauge error or rounding": not system.reads_exactly,
        "failure times": bool(problem.structure.spells),
        "a repair that moves the level, with no reading just after it": (
            problem.history.mode > layout.FROM_ORIGIN
        ).any(),
        'diffusion = "trend"': likelihood == "laplace" and system.process.on_clock,
    }
    for fault in (fault for fault, found in faults.items() if found):
        raise DegbayesError(
            f'With factor_sd, likelihood = "{likelihood}" cannot handle {fault}. '
            'Use likelihood = "kalman" with process = "wiener", or remove factor_sd.'
        )


def likelihood_warnings(problem: Problem, threshold: float | None) -> Iterator[str]:
    record, system = problem.record, problem.system
    data, steps = record.data, problem.history.steps
    if problem.structure.free and not problem.structure.gains:
        by_default = [name for name in problem.structure.free if problem.stated[name] is None]
        yield from hidden_failure_warnings(record.spells, record.kinds, by_default)
    timed = ends_an_interval(data) & ~(
        (np.diff(data.time, prepend=np.nan) == 0) & (np.diff(data.life, prepend=-1) == 0)
    )
    if unused := int(timed.sum()) - len(record.spells.mode):
        cause = (
            "shocks and sums have no likelihood for them"
            if is_sum(problem.model)
            else (
                "no threshold is given"
                if threshold is None
                else "a repair, an unknown age or a failed reading came first"
            )
        )
        yield f"The times of {unused} failures with no reading are not fitted, because {cause}."
    if (record.spells.mode == layout.FROM_RESET).any() and system.repair.reset is None:
        yield "No reset is given under [model.repair], so each repaired failure was taken to return to the origin."
    if dropped := int(
        ((steps.mended > 0) & (steps.wait > 0) & (problem.history.mode == layout.FROM_READING) & ~steps.first).sum()
    ):
        yield f"{dropped} steps hold a repair with no reading just after it, so their gains are not fitted."
    if problem.model.repair is None and (unread := int(((steps.mended > 0) & (steps.wait > 0)).sum())):
        yield f"{unread} steps follow a repair, which was taken to change nothing. If it does, set [model.repair]."
    if problem.random_factors and record.likelihood == "kalman":
        yield "The Kalman likelihood is an approximation: it keeps only the mean and variance of each unit's speed."
    if problem.random_factors and record.likelihood == "laplace":
        yield "The Laplace likelihood is an approximation, and takes the factors and any unit effect as normal."
    if record.likelihood == "birnbaum_saunders" and not len(record.spells.mode):
        yield 'likelihood = "birnbaum_saunders" concerns failure times only, and there are none.'
    if record.likelihood in ("kalman", "laplace") and not problem.random_factors:
        yield f'likelihood = "{record.likelihood}" concerns repairs with a factor_sd only, so the exact one was used.'
