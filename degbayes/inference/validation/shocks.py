"""Which shock models and sums can be fitted."""

from dataclasses import replace

import numpy as np

from degbayes.errors import DegbayesError
from degbayes.inference.likelihood import Likelihood
from degbayes.model.form import is_sum, tables
from degbayes.model.model import Model
from degbayes.prognosis.likelihood.shocks import can_weigh
from degbayes.system.compound.shock_gains import SAME
from degbayes.system.compound.sums import Sum
from degbayes.system.processes import Process

SUMS_THAT_FIT = (
    "Readings can fit one part of shocks, with fixed, exponential or gamma sizes, alone or with one part of drift, "
    "gamma or Wiener wear, and with no gauge error, wander or repair. Drift takes no unit effect, groups or stress. "
    "With origin_sd, each life needs a reading at age 0."
)


def has_likelihood(likelihood: Likelihood) -> bool:
    weighed = can_weigh(likelihood.template, likelihood.observations.readings) and not likelihood.hidden_starts
    return weighed or not is_sum(likelihood.model)


def check_shocks(likelihood: Likelihood) -> None:
    free = likelihood.free
    if (free or likelihood.model.groups) and not has_likelihood(likelihood):
        raise DegbayesError(
            f"{', '.join(free) or 'The speeds of groups'} cannot be learnt under this model. {SUMS_THAT_FIT} Use that "
            "form, or state every parameter as a number. Priors alone work too, with no [data]."
        )
    process = likelihood.template.process
    if isinstance(process, Sum) and process.monotone and likelihood.template.reads_exactly:
        flows = any(isinstance(part.source, Process) for part in process.parts)
        likelihood.shown_steps.check_rising("this sum of monotone parts", rounded=not flows)
    fixed = any(
        table.get("size", {}).get("law", "fixed") == "fixed" and f"{prefix}size.mean" in free
        for prefix, table in tables(likelihood.model).items()
    )
    if fixed and not process.diffuse:
        raise DegbayesError("With no scatter but the shocks, each gain shows a fixed size exactly. State its mean.")


def steady_drift(likelihood: Likelihood) -> tuple[Model, str] | None:
    """Beside shocks, exact readings show a drift outright: it is the rate that the steps with no shock share."""
    model, steps = likelihood.model, likelihood.steps
    for at, part in enumerate(model.parts or ()):
        if part["process"] != "drift" or f"parts.{at}.drift" not in likelihood.free or not has_likelihood(likelihood):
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
