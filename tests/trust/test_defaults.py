"""What a user gets with nothing stated, against values worked out another way."""

from dataclasses import replace
from functools import cache

import numpy as np
import pandas as pd
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st
from scipy import optimize, stats
from support import ROOT, fleet, levels, table

import degbayes as db
from degbayes.report import text
from degbayes.system.effects.stress import degrees_in

COSTS = db.Costs(preventive=100, corrective=600)
FAILURE = db.FailurePolicy()
GYROS = db.read(ROOT / "data/gyro.csv").to_frame()[["unit", "time", "value"]]


def failed_within(wait, distance, drift, sigma):
    """Under gamma wear."""
    return stats.gamma.sf(distance, wait * drift**2 / sigma**2, scale=sigma**2 / drift)


def system_of(data):
    return db.fit(db.Model(), data, threshold=0.6, draws=1000).system()


@cache
def gyro_rule():
    return db.optimize(system_of(GYROS), db.AgePolicy(), COSTS)


@st.composite
def slightly_changed_gyros(draw):
    """One reading moves by its last digit, or onto the reading nearest to it at its time. Or a unit is listed twice."""
    data, row = GYROS.copy(), draw(st.integers(0, len(GYROS) - 1))
    unit, time, value = data.loc[row]
    change = draw(st.sampled_from(["nudge", "tie", "repeat"]))
    if change == "repeat":
        return pd.concat([data, data[data["unit"] == unit].assign(unit="again")])
    others = data["value"][(data["time"] == time) & (data["unit"] != unit)]
    nearest = others.loc[(others - value).abs().idxmin()]
    data.loc[row, "value"] = nearest if change == "tie" and abs(nearest - value) < 0.02 else value - 0.0001
    return data


@pytest.mark.thorough
@settings(max_examples=3)
@given(slightly_changed_gyros())
@example(GYROS.replace({"value": {0.0928: 0.1052}}))
@example(GYROS.replace({"value": {0.0507: 0.0506}}))
@example(pd.concat([GYROS, GYROS[GYROS["unit"] == "2"].assign(unit="again")]))
@pytest.mark.thorough
def test_a_nudged_reading_or_a_repeated_unit_keeps_the_cost_within_its_interval(data):
    cost = db.optimize(system_of(data), db.AgePolicy(), COSTS).cost_rate.mean
    assert gyro_rule().cost_rate.low < cost < gyro_rule().cost_rate.high


LOADS = pd.DataFrame({"unit": ["hot"] * 2 + ["cool"] * 2, "time": [1, 2] * 2, "value": [1, 5, 0.4, 0.9]})
LOADS["load"] = [1, 4, 0.5, 0.5]
LOAD = {"load": {"law": "power", "use": 1, "effect": 1}}


def test_a_unit_goes_on_at_its_last_stress():
    work = db.decide(db.System(db.Gamma(1, 0.5), 10, stress=LOAD), LOADS, FAILURE, within=1.25)
    assert work["risk"].tolist() == pytest.approx([failed_within(5, 5, 1, 0.5), failed_within(0.625, 9.1, 1, 0.5)])


def test_a_unit_with_no_stress_on_record_runs_as_in_service():
    ages = pd.DataFrame({"unit": ["a"], "time": [5], "event": ["running"]})
    work = db.decide(db.System(db.Weibull(3, 10), stress=LOAD), ages, db.AgePolicy(9))
    assert work["when"].item() == pytest.approx(4)
    assert any('have no "load" on record: a' in warning for warning in work.attrs["warnings"])


@pytest.mark.parametrize(
    ("process", "waits"),
    [
        (db.Gamma(1, 0.5), [(9 - 1 - 4) / 4, (9 - 1) / 0.5]),
        # The clock is the age squared, so the hot unit has used 1 + 4 × 3 of the 81, and the cool one 0.5 × 4.
        (db.Gamma(0.1, 0.2, trend="power", exponent=2), [np.sqrt(4 + 68 / 4) - 2, np.sqrt(4 + 79 / 0.5) - 2]),
        (db.Gamma(0.1, 0.2, trend="power", exponent=2, accelerates="time"), [1, 16]),
    ],
)
def test_an_age_rule_counts_the_equivalent_age(process, waits):
    system = db.System(process, 1000, stress=LOAD)
    assert db.decide(system, LOADS, db.AgePolicy(9))["when"].tolist() == pytest.approx(waits)
    for at, wait in enumerate(waits):
        alone = LOADS[2 * at : 2 * at + 2]
        before, after = (db.forecast(system, alone, db.AgePolicy(9), COSTS, horizon=wait * f) for f in (0.99, 1.01))
        assert (before.replacements.mean, after.replacements.mean) == pytest.approx((0, 1))


def test_so_does_a_life_with_no_wear_signal():
    ages = pd.DataFrame({"unit": ["a", "b"], "time": [2, 2], "event": "running", "load": [4, 0.5]})
    work = db.decide(db.System(db.Weibull(3, 30), stress=LOAD), db.read(failures=ages, time="time"), db.AgePolicy(9))
    assert work["when"].tolist() == pytest.approx([0.25, 16])


@pytest.mark.parametrize(
    ("header", "degrees"),
    [
        *{"T (K)": "K", "temp_kelvin": "K", "TempF": "F", "Oven [℉]": "F", "deg F": "F", "T (oF)": "F"}.items(),
        *{"K-type probe (°C)": "C", "Temperature": None, "K/W": None}.items(),
    ],
)
def test_a_header_names_its_scale_of_temperature(header, degrees):
    assert degrees_in(header) == degrees


@pytest.mark.parametrize(("header", "convert"), [("T (K)", lambda c: c + 273.15), ("T °F", lambda c: 1.8 * c + 32)])
def test_temperatures_give_one_life_on_every_scale(header, convert):
    celsius, hours = np.repeat([100.0, 150.0], 4), np.array([900, 1500, 2100, 2600, 110, 160, 240, 300])

    def fitted(name, scale):
        data = db.read(failures=pd.DataFrame({"time": hours, name: scale(celsius)}), time="time")
        model = db.Model("lognormal", stress={name: {"law": "arrhenius", "use": scale(40.0)}})
        return db.fit(model, data, method="mle").parameters["median"].mean

    slope, intercept = np.polyfit(1 / (celsius + 273.15), np.log(hours), 1)
    assert fitted(header, convert) == pytest.approx(np.exp(intercept + slope / 313.15), rel=1e-3)


def repaired(left, factor=1.0):
    """Simulated: gamma wear at a rate of 1, with a repair after the fourth and eighth readings."""
    generator, rows = np.random.default_rng(1), []
    for unit in range(15):
        level, last, speed = 0.0, 0.0, 1.0
        for time in range(1, 13):
            level += generator.gamma(100 * speed, 0.01)
            rows.append((f"u{unit}", time, round(level, 3), "repair" * (time in (4, 8))))
            if time in (4, 8):
                level = last = left(level, last) + generator.normal(0, 0.2)
                speed *= factor
    return pd.DataFrame(rows, columns=["unit", "time", "value", "event"])


@pytest.mark.parametrize(
    ("left", "factor", "path", "truth"),
    [
        (lambda level, last: level - 0.6 * (level - last), 1.0, "repair.efficiency", 0.6),
        (lambda level, last: 1.0, 1.3, "repair.reset", 1.0),
        (lambda level, last: level - 2, 1.5, "repair.shift.mean", 2.0),
    ],
)
def test_recorded_repairs_are_learnt_from(left, factor, path, truth):
    fit = db.fit(db.Model("gamma"), repaired(left, factor), threshold=20, draws=1000)
    learnt = {name: estimate.median for name, estimate in fit.parameters.items()}
    assert (learnt["drift"], learnt["repair.factor"]) == pytest.approx((1, factor), rel=0.04)
    assert learnt["sigma"] == pytest.approx(0.1, rel=0.15)
    assert learnt.get(path, learnt.get("repair.efficiency")) == pytest.approx(truth, rel=0.1)


def test_an_empty_repair_table_says_that_repairs_change_nothing():
    data = fleet("gamma").assign(event=lambda rows: np.where(rows["time"] == 2, "repair", ""))
    model = db.Model("gamma", origin=0, repair={})
    with_repairs, without = (db.fit(model, rows, method="mle") for rows in (data, data.drop(columns="event")))
    assert with_repairs.log_likelihood == pytest.approx(without.log_likelihood)


WALLS = table([3, 6, 9, 12, 15], 10 - levels("gamma", [3, 6, 9, 12, 15], np.ones(6), drift=0.1, sigma=0.05))


@pytest.mark.parametrize("reading", [6.4, 5.0])
def test_a_doubtful_latest_reading_is_ranked_as_if_real(reading):
    data = WALLS.copy()
    data.loc[len(data) - 1, "value"] = reading
    system = db.System(db.Gamma(0.1, 0.05), 6, origin=10, outliers=0.02)
    work, without = (db.decide(system, rows, FAILURE, within=3).iloc[-1] for rows in (data, data[:-1]))
    assert (work["rank"], work["action"], work["measure_again"], work["failed"]) == (1, "inspect", True, False)
    assert work["risk"] == pytest.approx(failed_within(3, reading - 6, 0.1, 0.05), rel=1e-4)
    assert work["remaining_life_median"] == pytest.approx(without["remaining_life_median"] - 3, rel=0.02)


def test_so_is_its_asset_even_behind_a_noisy_gauge():
    data = WALLS.assign(line=np.repeat(["a", "b", "c"], 10))
    data.loc[len(data) - 1, "value"] = 6.3
    system = db.System(db.Wiener(0.1, 0.02), 6, origin=10, measurement_sd=0.1, outliers=0.02)
    work = db.decide(system, db.read(data, asset="line"), FAILURE, within=3)
    asset = work.attrs["assets"].iloc[-1]
    assert (asset["rank"], asset["governing"], asset["measure_again"]) == (1, work["unit"].iloc[-1], True)
    assert asset["risk"] == pytest.approx(0.5, abs=0.02)


@pytest.mark.parametrize("gauge", [0.0, 0.05])
def test_a_unit_that_reads_sound_again_has_not_failed(gauge):
    data = db.read(table(range(1, 8), [[7, 5, 3.6, 3.5, 7.1, 7, 6.9]]), resets="keep")
    work = db.decide(db.System(db.Wiener(0.3, 0.6), 4, origin=9, measurement_sd=gauge), data, FAILURE).iloc[0]
    median = stats.invgauss(0.36 / (2.9 * 0.3), scale=2.9**2 / 0.36).median()
    assert (work["failed"], work["action"]) == (False, "keep")
    assert work["remaining_life_median"] == pytest.approx(median, rel=0.01)


def test_the_tracker_agrees():
    unit = db.track(db.System(db.Wiener(0.3, 0.6), 4, origin=9)).read(1, 3.5).read(2, 6.9)
    assert unit.remaining_life()["median"] == pytest.approx(stats.invgauss(0.36 / 0.87, scale=2.9**2 / 0.36).median())


@pytest.mark.parametrize(
    ("header", "threshold", "unseen"), [("Wall thickness (mm)", 6, True), ("value", "t_min", True), ("value", 6, False)]
)
def test_a_wall_may_have_passed_its_minimum_unseen(header, threshold, unseen):
    data = pd.DataFrame({"unit": "a", "time": [2, 4], header: [8.5, 7.0]})
    data = data.assign(t_min=6.0) if threshold == "t_min" else data
    system = db.fit(db.Model("gamma", drift=0.5, sigma=0.4, origin=10), data, threshold=threshold).system()
    work = db.decide(system, data, FAILURE, as_of=5.5, within=1).iloc[0]
    by_now, by_then = (failed_within(wait, 1, 0.5, 0.4) for wait in (1.5, 2.5))
    median = optimize.brentq(lambda t: failed_within(t, 1, 0.5, 0.4) - (0.5 if unseen else 0.5 + by_now / 2), 0.1, 20)
    assert work["risk"] == pytest.approx(by_then if unseen else (by_then - by_now) / (1 - by_now), rel=1e-4)
    assert work["life_left_median"] == pytest.approx(median - 1.5, rel=1e-3)
    expected = db.forecast(system, data, FAILURE, COSTS, as_of=5.5, horizon=1).replacements.mean
    assert expected == pytest.approx(work["risk"], abs=0.03)
    assert db.evaluate(system, FAILURE, COSTS).availability.mean == 1
    overdue = db.PeriodicPolicy(9, 0.5 if system.in_shares else 8)
    ahead = db.forecast(system, data, overdue, replace(COSTS, inspection=1), as_of=5.5, horizon=0.1)
    assert (ahead.failures.mean, ahead.cost.mean) == pytest.approx((by_now * unseen, 100 + 500 * by_now * unseen), 0.05)


def test_parts_in_service_count_until_the_as_of_date(tmp_path):
    removed = pd.to_datetime(["2020-11-01", "2021-03-01", "2021-08-01", "2022-01-01"])
    log = pd.DataFrame({"Tag": [f"P{k}" for k in range(12)], "Installed": "2020-01-01", "Removed": ""})
    log.loc[:3, "Removed"], log["Reason"] = removed.astype(str), ["failed"] * 4 + ["in service"] * 8
    log.to_csv(path := tmp_path / "log.csv", index=False)
    model = db.Model("weibull", shape=1, scale=db.Prior(1, 1e8))
    for as_of in ("2024-01-01", "2026-01-01"):
        made = db.plan(path, model=model, costs=COSTS, as_of=as_of, policy="failure", draws=1000)
        days = (removed.append(pd.to_datetime([as_of] * 8)) - pd.Timestamp("2020-01-01")).days.to_numpy().sum()
        assert made.fit.parameters["scale"].median == pytest.approx(days / stats.gamma(4).median(), rel=0.06)


def test_decide_follows_the_rule_of_the_plan():
    model, data = db.Model("gamma", drift=1, sigma=1, origin=0), fleet("gamma", times=(1, 2))
    made = db.plan(data, model=model, threshold=12, costs=COSTS, policy="age")
    assert made.recommended.policy != made.optimum.policy
    assert db.decide(made.system, data, db.AgePolicy(), COSTS).attrs["policy"] == made.recommended.policy


def test_a_plan_leads_with_the_rejection_of_its_model():
    times = np.arange(1.0, 13)
    data = table(times, levels("gamma", times, np.geomspace(0.7, 2.5, 12), sigma=0.15))
    good, bad = (
        db.plan(data, model=db.Model("gamma", unit_cv=differ, origin=0), threshold=10, costs=COSTS, policy="age")
        for differ in (True, False)
    )
    assert "rejects the model" in next(text.one_screen(bad.result, "", True))
    assert "rejects the model" in next(text.plan(bad.result))
    assert "rejects the model" in bad.html().partition("<h1>")[0]
    assert not good.result["rejected"]


def test_with_no_policy_of_todays_a_rule_is_measured_against_running_to_failure():
    model, costs = db.Model("weibull", shape=db.Prior(0.9, 4), scale=10), db.Costs(preventive=100, corrective=300)
    made = db.plan(model=model, costs=costs, policy=db.AgePolicy(7))
    ages, shapes = np.linspace(0, 7, 2001)[:, None], made.system.process.shape
    survival = np.exp(-((ages / 10) ** shapes))
    by_age = (300 - 200 * survival[-1]) / np.trapezoid(survival, ages, axis=0)
    chance = np.mean(by_age < 300 / stats.weibull_min(shapes, scale=10).mean())
    assert 0.2 < chance < 0.9
    assert made.result["recommended"]["to_failure"]["probability_better"] == pytest.approx(chance, abs=0.005)
    assert any(f"cheaper is {chance:.0%}" in line for line in text.one_screen(made.result, "", True))


def test_every_model_that_was_fitted_to_repairs_judges_the_units():
    fit = db.fit(db.Model(trend="linear", transform=False), data := repaired(lambda *_: 1.0), threshold=10, draws=1000)
    rival = db.fit(db.Model("gamma"), data, threshold=10, draws=1000).system()
    system = replace(fit.system(), basis=replace(fit.system().basis, rivals=(("gamma", 0.4, rival),)))
    assert len(db.decide(system, data, FAILURE).attrs["models"]) == 2


def test_a_repair_that_no_reading_follows_is_pointed_out():
    data = fleet("gamma").assign(event=lambda rows: np.where(rows.index == 5, "repair", ""))
    system = db.fit(db.Model("gamma"), data, threshold=20, method="mle").system()
    assert any("no reading since their repair: u0" in w for w in db.decide(system, data, FAILURE).attrs["warnings"])


def test_the_units_that_models_are_compared_on_do_not_depend_on_the_order_of_the_rows():
    frame = db.simulate(db.System(db.Gamma(1, 0.5), unit_cv=0.3), np.arange(1, 17), 120, seed=1)
    fits = [
        db.fit(db.Model(origin=0), rows, threshold=12, draws=1000)
        for rows in (frame, frame.sample(frac=1, random_state=0))
    ]
    assert "They were compared on" in fits[0].notes[-1]
    first, second = ([row["elpd"] for row in fit.comparison if not row["reason"]] for fit in fits)
    assert second == pytest.approx(first, abs=0.5)
