"""Own limits, groups and own stresses in lives, costs and work lists. Each location alone gives the right answer."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import degbayes as db
from degbayes.system.locations import Locations

COSTS = db.Costs(inspection=4, repair=30, preventive=100, corrective=600)
LIMITS = {"A": (12.0, 6.0), "B": (9.0, 5.0), "C": (9.0, 5.0), "D": (7.0, 5.5)}
WEAR = {"drift": 0.2, "sigma": 0.15}


def walls(**columns):
    rows = [
        (unit, time, nominal - (0.15 + 0.01 * at) * time, nominal, least)
        for at, (unit, (nominal, least)) in enumerate(LIMITS.items())
        for time in (2, 5)
    ]
    return pd.DataFrame(rows, columns=["unit", "time", "value", "nominal", "least"]).assign(**columns)


def fleet_system(table, **keys):
    return db.fit(db.Model(**{"process": "gamma", **WEAR, "origin": "nominal"} | keys), table).system("least")


def alone(unit, **keys):
    return db.Model(**{"process": "gamma", **WEAR, "origin": LIMITS[unit][0]} | keys).system(LIMITS[unit][1])


def test_a_new_unit_takes_each_units_place_equally_often():
    ages, lifetime = np.array([6.0, 12, 20, 30]), db.life(fleet_system(walls()))
    shape, scale = (0.2 / 0.15) ** 2 * ages, 0.15**2 / 0.2
    expected = np.mean([stats.gamma.cdf(top - least, shape, scale=scale) for top, least in LIMITS.values()], axis=0)
    assert lifetime.reliability(ages).mean == pytest.approx(expected, abs=1e-9)
    assert lifetime.mean_life.mean == pytest.approx(np.mean([db.life(alone(u)).mean_life.mean for u in LIMITS]))
    assert lifetime.reliability(lifetime.quantile(0.4)).mean == pytest.approx(0.6, abs=1e-4)
    assert np.isfinite(lifetime.hazard([10, 500]).mean).all()


def test_retired_units_leave_no_place_to_fill():
    table = walls(event=[""] * 7 + ["retired"])
    expected = np.mean([db.life(alone(unit)).reliability(8).mean for unit in "ABC"])
    assert db.life(fleet_system(table)).reliability(8).mean == pytest.approx(expected)


@pytest.mark.parametrize(
    "keys",
    [
        {},
        {"unit_cv": 0.3, "measurement_sd": 0.1},
        {"process": "wiener", "trend": "power", "exponent": 1.3, "reference_time": 5, "resolution": 0.01},
        {"process": "sum", "drift": None, "sigma": None, "parts": [
            {"process": "gamma", **WEAR},
            {"process": "shocks", "rate": 0.1, "size": {"law": "exponential", "mean": 0.4}},
        ]},
    ],
)  # fmt: skip
def test_each_unit_is_judged_by_its_own_limits_in_its_own_units(keys):
    table = walls()
    together = db.decide(fleet_system(table, **keys), table, db.PeriodicPolicy(3, 0.5), at=[10]).set_index("unit")
    for unit, (nominal, least) in LIMITS.items():
        limit, rows = (nominal + least) / 2, table[table.unit == unit]
        expected = db.decide(alone(unit, **keys), rows, db.PeriodicPolicy(3, limit), at=[10]).iloc[0]
        row, figures = together.loc[unit], ["level", "level_low", "level_high", "remaining_life_median", "when"]
        assert (row.origin, row.threshold, row.limit, row.action) == (nominal, least, limit, expected.action)
        assert row[figures].tolist() == pytest.approx(expected[figures].tolist(), rel=2e-3)
        assert row.failure_probability_10 == pytest.approx(expected.failure_probability_10, abs=2e-3)


def test_a_reading_written_as_the_threshold_has_failed():
    table = pd.DataFrame({"unit": ["A", "B"], "time": 30, "value": [2.84, 5], "nominal": 7.1, "least": [2.84, 3]})
    assert db.decide(fleet_system(table), table, db.FailurePolicy())["failed"].tolist() == [True, False]


@pytest.mark.parametrize("method", ["auto", "simulate"])
@pytest.mark.parametrize(
    "policy",
    [
        lambda level: db.AgePolicy(9),
        lambda level: db.BlockPolicy(9),
        lambda level: db.RepairCountPolicy(0),
        lambda level: db.PeriodicPolicy(3, level),
    ],
)
def test_the_cost_rate_is_the_mean_over_the_locations(policy, method):
    result = db.evaluate(fleet_system(walls()), policy(0.7), COSTS, method=method, error=2e-3)
    by_location = [
        db.evaluate(alone(u), policy(top + 0.7 * (least - top)), COSTS) for u, (top, least) in LIMITS.items()
    ]
    assert result.cost_rate.mean == pytest.approx(np.mean([one.cost_rate.mean for one in by_location]), rel=7e-3)
    assert result.cost_rate.sd == 0
    assert sum(result.breakdown.values()) == pytest.approx(result.cost_rate.mean)


def test_the_best_age_is_for_the_whole_fleet():
    best, ages = db.optimize(fleet_system(walls()), db.AgePolicy(), COSTS), np.linspace(3, 25, 45)
    curve = np.mean([db.cost_surface(alone(u), db.AgePolicy(), COSTS, age=ages)["cost_rate"] for u in LIMITS], axis=0)
    assert best.policy.age == pytest.approx(ages[curve.argmin()], abs=0.3)
    assert best.cost_rate.mean == pytest.approx(curve.min(), rel=5e-3)


def test_a_location_keeps_its_limits_through_replacements():
    table, asked = walls(), {"policy": db.FailurePolicy(), "costs": COSTS, "horizon": 100}
    expected = sum(db.forecast(alone(unit), table[table.unit == unit], **asked).failures.mean for unit in LIMITS)
    assert db.forecast(fleet_system(table), table, **asked).failures.mean == pytest.approx(expected, rel=3e-3)


def test_results_over_time_average_over_the_locations():
    result = db.evaluate(fleet_system(walls()), db.FailurePolicy(), COSTS, at=[12], error=3e-3).transient
    assert result.reliability.mean == pytest.approx(db.life(fleet_system(walls())).reliability([12]).mean, abs=0.01)


def test_classes_of_locations_give_the_same_life_as_all_of_them():
    generator, ages = np.random.default_rng(0), np.array([5.0, 15, 40, 100])
    distance = generator.lognormal(1.5, 0.6, 300)
    table = pd.DataFrame({"unit": range(300), "time": 1, "value": 49.9, "nominal": 50, "least": 50 - distance})
    expected = stats.gamma.cdf(distance[:, None], (0.2 / 0.15) ** 2 * ages, scale=0.15**2 / 0.2).mean(axis=0)
    lifetime = db.life(fleet_system(table))
    assert "24 classes of the 300" in lifetime.method
    assert lifetime.reliability(ages).mean == pytest.approx(expected, abs=2e-3)


def test_classes_keep_the_weight_and_the_mean_log_speed():
    speed = np.random.default_rng(0).lognormal(size=(200, 5))
    locations = Locations.of(None, None, np.ones(200), speed, np.ones(200))
    assert locations.mean(np.log(locations.rows[1].speed)) == pytest.approx(np.log(speed).mean(axis=0))


def test_groups_with_no_fleet_are_as_varied_as_units():
    by_group, by_unit = (
        db.Model("gamma", **WEAR, **keys).system(5) for keys in ({"groups": {"site": {"cv": 0.5}}}, {"unit_cv": 0.5})
    )
    ages = [12, 25, 50]
    assert db.life(by_group).reliability(ages).mean == pytest.approx(db.life(by_unit).reliability(ages).mean, abs=2e-3)
    # A site keeps its speed, so fast ones do not soon give way to slow ones.
    kept, redrawn = (db.evaluate(s, db.FailurePolicy(), COSTS).cost_rate.mean for s in (by_group, by_unit))
    assert kept / redrawn == pytest.approx(1 + 0.5**2, rel=3e-3)


def test_a_unit_with_no_wear_yet_borrows_from_its_group():
    rows = [("new wet", 0, 0, "wet"), ("new dry", 0, 0, "dry")]
    for site, speed in {"wet": 2, "dry": 0.5}.items():
        rows += [(f"{site}{k}", time, 0.2 * speed * time, site) for k in range(20) for time in (5, 10)]
    table = pd.DataFrame(rows, columns=["unit", "time", "value", "site"])
    system = db.Model("gamma", **WEAR, origin=0, groups={"site": {"cv": 0.6}}).system(20)
    wet, dry = db.decide(system, table, db.FailurePolicy())["remaining_life_median"][:2]
    assert (wet, dry) == pytest.approx((50, 200), rel=0.1)
    counts = db.forecast(system, table, db.FailurePolicy(), COSTS, horizon=125).failures
    assert counts.mean == pytest.approx(2 * 21, rel=0.05)  # Each wet place twice, and no dry one.


@pytest.mark.parametrize(("keys", "sped"), [
    ({"process": "gamma", **WEAR}, {"process": "gamma", "drift": 0.4, "sigma": 0.15 * 2**0.5}),
    ({"process": "weibull", "shape": 3, "scale": 30}, {"process": "weibull", "shape": 3, "scale": 15}),
])  # fmt: skip
@pytest.mark.parametrize("count", [1, 50])
def test_a_unit_goes_on_at_its_own_stress(keys, sped, count):
    table = pd.DataFrame({"unit": ["A"], "time": 4, "event": "running", "load": 20, "count": count})
    stress = {"law": "power", "use": 10, "effect": 1.0, "own": True}
    loaded = db.System(db.Model(**keys).system(5).process, 5, stress={"load": stress})
    figures, plain = ["remaining_life_low", "remaining_life_median"], db.Model(**sped).system(5)
    result, expected = (db.decide(system, table, db.FailurePolicy()) for system in (loaded, plain))
    assert result[figures].to_numpy() == pytest.approx(expected[figures].to_numpy(), rel=1e-3)
    ages = ((loaded, 26), (plain, 13))  # At twice the speed, 13 is worth 26.
    result, expected = (db.forecast(s, table, db.AgePolicy(age), COSTS, horizon=9).failures.mean for s, age in ages)
    assert result == pytest.approx(expected, rel=0.05)


def test_failure_times_count_to_each_units_own_threshold():
    table = pd.DataFrame({"unit": ["A", "B"], "time": 20, "event": "failure", "limit": [3.0, 5.0]})
    fit = db.fit(db.Model("wiener", **WEAR, origin=0), table, threshold="limit", method="mle")
    expected = sum(stats.invgauss.logpdf(20, 0.15**2 / (0.2 * d), scale=(d / 0.15) ** 2) for d in (3, 5))
    assert fit.log_likelihood == pytest.approx(expected)


def test_a_saved_fit_keeps_its_columns_and_its_readings_as_read(tmp_path):
    table = walls()
    db.fit(db.Model("gamma", origin="nominal"), table, threshold="least", method="mle").save(tmp_path / "fit.nc")
    fit = db.load(tmp_path / "fit.nc")
    assert fit.data.value.tolist() == table["value"].tolist()
    assert fit.system("least").in_shares
    assert "origin" not in fit.parameters


def test_a_thicker_wall_may_be_fitted_at_a_replacement():
    table = pd.DataFrame({"unit": "A", "time": [5, 9, 12], "value": [6, 5.2, 11.5], "event": ["", "replace", ""]})
    table = table.assign(nominal=[7, None, 12], least=5)
    row = db.decide(fleet_system(table), table, db.FailurePolicy()).iloc[0]
    assert (row.origin, row.level, row.age) == (12, 11.5, 3)


def test_simulated_units_come_with_their_columns():
    system = fleet_system(walls(site=list("aabbaabb")), groups={"site": {"cv": 0.01}})
    table = db.simulate(system, [0, 10], units=400, seed=1)
    assert set(zip(table["nominal"], table["least"], strict=True)) == set(LIMITS.values())
    assert set(table["site"]) == {"a", "b"}
    assert (table["nominal"] - table["value"]).groupby(table["time"]).mean().tolist() == pytest.approx([0, 2], abs=0.1)


def test_one_life_is_followed_in_shares():
    readings = db.follow(fleet_system(walls()), db.PeriodicPolicy(1, 0.6), seed=1)["reading"]
    assert readings.iloc[-2] < 0.6 <= readings.iloc[-1] < 1


@pytest.mark.parametrize(("change", "words"), [
    ({"least": [6, 6, 5, 5, 9.5, 9.5, 5, 5]}, "row 5: unit C has the threshold 9.5 and the origin 9"),
    ({"least": [6, 6.5, 5, 5, 5, 5, 5, 5]}, 'unit A has 6.5 in column "least", but 6'),
    ({"nominal": [12, 12, None, None, 9, 9, 7, 7]}, 'unit B has no number in column "nominal"'),
    ({"value": [11.7, 11.8, 8.7, 8, 8.7, 8, 6.7, 6]}, "rises from 11.7 to 11.8, but a gamma process only falls"),
])  # fmt: skip
def test_wrong_limits_are_refused_in_the_users_numbers(change, words):
    with pytest.raises(db.DegbayesError, match=words.replace("row 5", r"row \d")):
        fleet_system(walls(**change))


def test_other_refusals_say_what_to_do():
    with pytest.raises(db.DegbayesError, match='Did you mean "nominal"'):
        fleet_system(walls(), origin="nominl")
    with pytest.raises(db.DegbayesError, match="share of the way"):
        db.evaluate(fleet_system(walls()), db.PeriodicPolicy(3, 6.5), COSTS)
    with pytest.raises(db.DegbayesError, match="there are no data"):
        db.Model("gamma", **WEAR).system("least")
    with pytest.raises(db.DegbayesError, match=r"repair\.reset is one level"):
        fleet_system(walls(), repair={"reset": 8})


def test_a_doubted_reading_past_the_threshold_is_to_be_measured_first():
    table = pd.concat([walls(), walls().iloc[[1]].assign(time=8, value=1.08)])
    work = db.decide(fleet_system(table, measurement_sd=0.05, outliers=0.02), table, db.FailurePolicy())
    assert work["measure_again"].tolist() == [True, False, False, False]
    assert (work["rank"][0], work["risk"][0], work["failed"][0]) == (1, pytest.approx(1), False)


def test_a_limit_that_looks_like_inches_is_questioned():
    table = walls()
    table[["value", "nominal", "least"]] /= 25.4
    system = fleet_system(table, drift=0.008, sigma=0.006)
    for limit, warned in {0.25: True, 0.8: False}.items():
        warnings = db.decide(system, table, db.PeriodicPolicy(3, limit)).attrs["warnings"]
        assert any("If you meant a reading" in warning for warning in warnings) == warned


def test_a_spread_in_the_origin_asks_for_the_ages_that_it_needs():
    table = walls(time=["2020-01-01", "2023-01-01"] * 4)
    with pytest.raises(db.DegbayesError, match=r"learning origin_sd needs\. Add an installed column"):
        fleet_system(table, origin_sd=True, measurement_sd=0.1)
    assert db.read(table.assign(**{"In Service Date": "2018-01-01"})).age_known.all()
