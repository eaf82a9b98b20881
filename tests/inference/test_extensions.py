"""What an added process or effect cannot do is refused. The manual's examples show what each can."""

from dataclasses import dataclass

import numpy as np
import pytest
import xarray as xr
from support import fleet

import degbayes as db
from degbayes.system.effects import EFFECTS
from degbayes.system.effects.base import Effect, option, parameter


@dataclass(frozen=True, eq=False)
class Late(Effect):
    age: float = option("late.age")
    factor: float = parameter("late.factor", default=db.Prior(0.5, 2))

    def step_speed(self, graph, steps, speed):
        return speed * self.factor ** (steps.start_age > self.age)


@pytest.fixture
def late(monkeypatch):
    monkeypatch.setitem(EFFECTS, "late", Late)


def test_an_effects_missing_option_is_named(late):
    with pytest.raises(db.DegbayesError, match=r"late\.age is not given"):
        db.build(db.Model("wiener", origin=0, effects={"late": {}}), fleet("wiener"))


def test_the_filters_refuse_an_effect_that_sets_no_units_speed(late):
    draws = np.random.default_rng(0).uniform(0.5, 1, (3, 4, 300))
    names = ("drift", "sigma", "late.factor")
    posterior = xr.Dataset({name: (("chain", "draw"), x) for name, x in zip(names, draws, strict=True)})
    fit = db.from_posterior(db.Model("wiener", origin=0, effects={"late": {"age": 3}}), fleet("wiener"), posterior)
    for refused in (db.check, db.Fit.with_log_likelihood):
        with pytest.raises(db.DegbayesError, match="PyMC graph"):
            refused(fit)


def test_a_process_without_a_gain_law_does_not_stop_a_comparison(monkeypatch):
    monkeypatch.setattr(db.InverseGaussian, "gain_law", None)
    model = db.Model(origin=0, trend="linear", unit_cv=True, measurement_sd=False, diffusion="time")
    reasons = db.compare(model, fleet("gamma")).set_index("process")["reason"]
    assert reasons.loc[["inverse_gaussian"]].str.contains("gain_law").all()
    assert (reasons.loc[["gamma"]] == "").all()
