"""Planning with lives that have no wear signal, against SciPy's laws."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy import integrate, stats

import degbayes as db
from degbayes.simulation.policies import POLICIES

COSTS = db.Costs(inspection=1, repair=5, preventive=100, corrective=600)
LAWS = {
    "rising": (db.Weibull(2.5, 1000), stats.weibull_min(2.5, scale=1000)),
    "falling": (db.Weibull(0.6, 1000), stats.weibull_min(0.6, scale=1000)),
    "lognormal": (db.Lognormal(1000, 0.8), stats.lognorm(0.8, scale=1000)),
}
every_law = pytest.mark.parametrize(("law", "exact"), LAWS.values(), ids=LAWS)
WEIBULL, EXACT = db.System(LAWS["rising"][0]), LAWS["rising"][1]
LIFE = ["remaining_life_low", "remaining_life_median", "remaining_life_high"]


def records(*rows, **columns):
    return pd.DataFrame(rows, columns=["unit", "time", "event"]).assign(**columns)


def remaining(exact, age):
    return exact.isf(exact.sf(age) * np.array([0.95, 0.5, 0.05])) - age


@every_law
def test_life(law, exact):
    life, ages = db.life(db.System(law)), np.array([1, 300, 2000, 20_000, 1e6])
    assert life.reliability(ages).mean == approx(exact.sf(ages), rel=1e-9)
    assert life.hazard(ages).mean == approx(np.exp(exact.logpdf(ages) - exact.logsf(ages)), rel=1e-5)
    assert life.moments == approx([exact.moment(order) for order in (1, 2, 3)], rel=1e-5)
    assert life.quantile([0.01, 0.1, 0.9]) == approx(exact.ppf([0.01, 0.1, 0.9]), rel=1e-5)
    assert not life.warnings


@every_law
@pytest.mark.parametrize("method", ["auto", "simulate"])
def test_the_cost_of_an_age(law, exact, method):
    rate = db.evaluate(db.System(law), db.AgePolicy(700), COSTS, method=method, error=3e-3, seed=1).cost_rate
    expected = (100 + 500 * exact.cdf(700)) / integrate.quad(exact.sf, 0, 700)[0]
    assert rate.mean == approx(expected, rel=1e-5, abs=4 * rate.error)


@every_law
def test_reliability_over_time_from_an_age(law, exact):
    result = db.evaluate(db.System(law), db.FailurePolicy(), COSTS, at=[100, 500], age=800, error=3e-3, seed=1)
    assert result.transient.reliability.mean == approx(exact.sf([900, 1300]) / exact.sf(800), abs=0.008)


def test_only_a_rising_hazard_makes_an_early_replacement_pay():
    costs = replace(COSTS, repair=None)
    best = db.optimize(WEIBULL, None, costs)
    assert [result.policy.kind for result in (best, *best.alternatives)] == ["age", "failure"]
    age = best.policy.age  # The first-order condition of Barlow and Proschan.
    assert EXACT.pdf(age) / EXACT.sf(age) * integrate.quad(EXACT.sf, 0, age)[0] - EXACT.cdf(age) == approx(
        0.2, rel=2e-3
    )
    assert db.optimize(db.System(db.Weibull(0.6, 1000)), None, costs).policy.kind == "failure"


@every_law
def test_remaining_life_counts_from_the_last_failure(law, exact):
    data = records(("a", 600, "running"), ("b", 900, "failure"), ("b", 1100, "running"), ("c", 3500, "running"))
    work = db.decide(db.System(law), data, db.AgePolicy(800))
    assert work[LIFE].to_numpy() == approx(np.array([remaining(exact, age) for age in (600, 200, 3500)]), rel=1e-4)
    assert (work["age"].tolist(), work["when"].tolist()) == ([600, 200, 3500], [200, 600, 0])
    assert work["level"].isna().all()


def test_time_under_stress_counts_for_more():
    system = db.System(db.Weibull(2.5, 1000), stress={"load": {"law": "power", "use": 1, "effect": 2, "own": False}})
    data = records(("a", 100, "running"), load=3)
    assert db.decide(system, data, db.FailurePolicy())[LIFE].to_numpy()[0] == approx(remaining(EXACT, 900), rel=1e-4)
    failures = db.forecast(system, data, db.FailurePolicy(), COSTS, horizon=100, seed=1).failures
    assert failures.mean == approx(1 - EXACT.sf(1000) / EXACT.sf(900), abs=4 * failures.error)


@pytest.mark.parametrize("hidden", [False, True])
def test_a_forecast_from_a_later_day(hidden):
    system, data = replace(WEIBULL, hidden_failures=hidden), records(("a", 600, "running"))
    failures = db.forecast(system, data, db.AgePolicy(2000), COSTS, horizon=100, as_of=900, seed=1).failures
    assert failures.mean == approx(1 - EXACT.sf(1000) / EXACT.sf(600 if hidden else 900), abs=4 * failures.error)


@pytest.mark.parametrize("life_first", [True, False])
def test_rivals_may_mix_life_laws_and_passage_laws(life_first):
    systems = [WEIBULL, db.System(db.Wiener(0.001, 0.012), 1)][:: 1 if life_first else -1]
    mixed = replace(systems[0], basis=replace(systems[0].basis, rivals=(("other", 0.5, systems[1]),)))
    data = records(("a", 600, "running"))
    *alone, both = (db.decide(s, data, db.FailurePolicy(), within=200)["risk"][0] for s in (*systems, mixed))
    assert both == approx(np.mean(alone))
    assert db.optimize(mixed, None, db.Costs(preventive=1, corrective=6)).policy.kind == "age"


@pytest.mark.parametrize("kind", [kind for kind, policy in POLICIES.items() if policy.needs_signal])
def test_a_policy_that_needs_readings_is_refused_by_name(kind):
    policy = POLICIES[kind](**{"delay": 1} if kind == "alert" else {})
    with pytest.raises(db.DegbayesError, match=f"The {kind} policy needs a wear signal"):
        db.optimize(WEIBULL, policy, COSTS)


@pytest.mark.parametrize(
    "ask",
    [
        lambda: db.simulate(WEIBULL, [1, 2], 3),
        lambda: db.sample_paths(WEIBULL, [1, 2], 3),
        lambda: db.sample_bridge(WEIBULL, (0, 0), (2, 1), [1], 3),
        lambda: db.track(WEIBULL),
        lambda: db.wear_density(WEIBULL, 1, [1]),
        lambda: db.wear_cumulants(WEIBULL, 1),
        lambda: db.evaluate(WEIBULL, db.FailurePolicy(), COSTS, at=[1], level=0.5),
        lambda: db.Sum(db.Gamma(1, 1), db.Weibull(2, 1)),
    ],
)
def test_what_needs_a_level_is_refused(ask):
    with pytest.raises(db.DegbayesError, match="needs a wear signal"):
        ask()
