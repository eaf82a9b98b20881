from itertools import product

import numpy as np
import pandas as pd
import pytest
from pytensor.compile import Mode
from scipy import stats
from scipy.special import logsumexp

import degbayes as db
from degbayes.inference.graph.settings import pytensor_settings
from degbayes.system.effects.outliers import ErrorLaw

SHARE, TIMES = 0.02, np.arange(1.0, 7)
GAMMA = {"drift": 1.0, "sigma": 0.3, "origin": 0.0}


def fleet(units=12, seed=0):
    gains = np.random.default_rng(seed).gamma(1 / 0.09, 0.09, (units, len(TIMES)))
    return pd.DataFrame(
        {"unit": np.repeat(np.arange(units), 6), "time": np.tile(TIMES, units), "value": gains.cumsum(1).ravel()}
    )


def changed(table, rows, factor=1.0, shift=0.0):
    table = table.copy()
    table.loc[rows, "value"] = table.loc[rows, "value"] * factor + shift
    return table


def log_density_of_right(times, values, gauge_sd):
    if not len(times):
        return 0.0
    if not gauge_sd:
        return stats.gamma.logpdf(np.diff(values, prepend=0), np.diff(times, prepend=0) / 0.09, scale=0.09).sum()
    return stats.multivariate_normal(
        times, 0.09 * np.minimum.outer(times, times) + gauge_sd**2 * np.eye(len(times))
    ).logpdf(values)


def enumerated(table, gauge_sd=0.0):
    """The mixture's log likelihood and each reading's probability of being wrong, over every subset of each unit."""
    errors = stats.cauchy(*ErrorLaw.of(table["value"].to_numpy()))
    subsets, total, probabilities = np.array(list(product([False, True], repeat=6))), 0.0, []
    for values in table["value"].to_numpy().reshape(-1, 6):
        terms = np.array([log_density_of_right(TIMES[~wrong], values[~wrong], gauge_sd) for wrong in subsets])
        terms += subsets @ (errors.logpdf(values) + np.log(SHARE)) + (~subsets).sum(axis=1) * np.log1p(-SHARE)
        total += logsumexp(terms)
        probabilities += list(np.exp(terms - logsumexp(terms)) @ subsets)
    return total, np.array(probabilities)


def flawed():
    return changed(changed(changed(fleet(4), [2], 10), [6], 0.1, 3.0), [17], shift=2.2)


def log_probability(graph, point):
    with pytensor_settings():
        return graph.compile_logp(jacobian=False, mode=Mode(linker="py", optimizer="fast_compile"))(point)


@pytest.mark.thorough
def test_the_graph_sums_over_every_choice_of_errors_under_an_exact_gauge():
    graph = db.build(db.Model("gamma", **GAMMA, outliers=SHARE), flawed())
    assert log_probability(graph, {}) == pytest.approx(enumerated(flawed())[0], abs=1e-5)


@pytest.mark.thorough
def test_the_graph_mixes_each_noisy_reading():
    table, gains = flawed(), np.full(24, 0.9)
    graph = db.build(db.Model("wiener", **GAMMA, measurement_sd=0.2, outliers=SHARE), table)
    values = table["value"].to_numpy()
    mixed = (1 - SHARE) * stats.norm.pdf(values, 0.9 * table["time"], 0.2) + SHARE * stats.cauchy.pdf(
        values, *ErrorLaw.of(values)
    )
    assert log_probability(graph, {"gain": gains}) == pytest.approx(
        np.log(mixed).sum() + stats.norm.logpdf(gains, 1, 0.3).sum()
    )


@pytest.mark.parametrize(("process", "gauge_sd"), [("gamma", 0.0), ("wiener", 0.2)])
def test_the_accelerator_gives_the_mixtures_probabilities(process, gauge_sd):
    fit = db.fit(db.Model(process, **GAMMA, measurement_sd=gauge_sd, outliers=SHARE), flawed())
    probabilities, exact = np.zeros(24), enumerated(flawed(), gauge_sd)[1]
    probabilities[fit.data.suspects.row] = fit.data.suspects.probability
    assert probabilities[[2, 6, 17]] == pytest.approx(exact[[2, 6, 17]], abs=0.02)
    assert probabilities == pytest.approx(exact, abs=0.06)


@pytest.mark.parametrize(("row", "factor"), [(0, 10), (3, 10), (3, 0.1), (5, 10), (5, 0.1)])
@pytest.mark.parametrize("sign", [1, -1])
def test_a_slipped_decimal_point_counts_as_a_missing_reading(row, factor, sign):
    table = changed(fleet(), slice(None), sign)
    slipped = changed(table, [row], factor)
    fit = db.fit(db.Model("gamma", origin=0, outliers=True), slipped, method="mle")
    without = db.fit(db.Model("gamma", origin=0), table.drop(row), method="mle")
    assert fit.parameters["sigma"].mean == pytest.approx(without.parameters["sigma"].mean, rel=1e-5)
    assert fit.outliers[["unit", "time"]].to_numpy().tolist() == [["0", TIMES[row]]]
    assert sum(f"{slipped['value'][row]:.10g}" in warning for warning in fit.warnings) == 1


def test_the_share_has_its_beta_posterior_and_the_errors_are_saved(tmp_path):
    prior = db.Prior(0.01, 0.1)
    db.fit(db.Model("gamma", **GAMMA, outliers=prior), changed(fleet(), [3, 20], 10)).save(tmp_path / "fit.nc")
    fit, (first, second) = db.load(tmp_path / "fit.nc"), prior.hyperparameters("beta")
    assert fit.parameters["outliers"].mean == pytest.approx((first + 2) / (first + second + 72), rel=0.01)
    assert fit.outliers["time"].tolist() == [4, 3]
    assert not db.check(fit).table["value"].isin(fit.outliers["value"]).any()


@pytest.mark.parametrize("change", [{"rows": [3, 4, 5], "shift": 6}, {"rows": range(6), "factor": 2.5}])
def test_a_confirmed_jump_and_a_fast_unit_are_no_errors(change):
    model = db.Model("gamma", **GAMMA, unit_cv=0.4, outliers=SHARE)
    assert db.fit(model, changed(fleet(), **change)).outliers.empty


@pytest.mark.parametrize(
    ("losses", "wrong"),
    [
        ([1.0, -2.0], [1]),
        ([-2.5, 1.1], [0]),
        ([0.7, 4.5], [1]),
        ([0.6, 3.5, -1.6, 1.4], [1, 2]),
        ([0.7, 1.1, 4.2, 1.7], [2]),
    ],
)
def test_errors_are_found_in_a_survey_with_few_readings(losses, wrong):
    generator, ages = np.random.default_rng(1), np.array([7.0, 10, 13, 16])
    walls = [9 - 0.1 * generator.lognormal(0, 0.3) * ages[:3] + generator.normal(0, 0.15, 3) for _ in range(30)]
    rows = [
        (unit, *row)
        for unit, wall in enumerate([9 - np.array(losses), *walls])
        for row in zip(ages, wall, strict=False)
    ]
    model = db.Model("wiener", drift=0.1, sigma=0.05, unit_cv=0.3, measurement_sd=0.15, origin=9, outliers=True)
    errors = db.fit(model, pd.DataFrame(rows, columns=["unit", "time", "value"]), threshold=4).outliers
    assert errors[["unit", "time"]].to_numpy().tolist() == [["0", age] for age in ages[wrong]]


def test_a_shock_is_no_error_where_the_model_has_shocks():
    shocks = {"process": "shocks", "rate": 0.05, "size": {"law": "exponential", "mean": 2.0}}
    model = db.Model(parts=[{"process": "wiener", "drift": 1.0, "sigma": 0.3}, shocks], origin=0, outliers=SHARE)
    table = changed(changed(fleet(), [5], shift=2.5), [9], 10)
    assert db.fit(model, table).outliers[["unit", "time"]].to_numpy().tolist() == [["1", 4]]


def test_auto_looks_for_errors_unless_told_not_to():
    keys = {"trend": "linear", "unit_cv": False, "measurement_sd": False, "origin": 0}
    slipped = changed(fleet(), [5], 10)
    assert db.fit(db.Model(**keys), slipped, method="mle").outliers["time"].tolist() == [6]
    assert db.fit(db.Model(**keys, outliers=False), slipped, method="mle").outliers.empty
    assert db.fit(db.Model(**keys), fleet(), method="mle").model.outliers is None


def test_a_stated_process_names_the_remedy():
    with pytest.raises(db.DegbayesError, match="outliers = true"):
        db.fit(db.Model("gamma"), changed(fleet(), [3], 10))


def system(**keys):
    return db.System(db.Gamma(1.0, 0.3), 12, **keys)


@pytest.mark.parametrize("policy", [db.FailurePolicy(), db.AgePolicy(9), db.PeriodicPolicy(2, 10)])
@pytest.mark.parametrize("factor", [10, 0.1])
def test_a_wrong_last_reading_is_measured_again(policy, factor):
    table = fleet(1)
    unit = db.decide(system(outliers=SHARE), changed(table, [5], factor), policy).iloc[0]
    assert (unit["failed"], unit["action"], unit["when"], unit["time"]) == (False, "inspect", 0, 6)
    earlier = db.decide(system(), table.head(5), policy).iloc[0]
    assert unit["remaining_life_median"] == pytest.approx(earlier["remaining_life_median"] - 1, rel=0.01)


def test_a_doubtful_reading_mixes_the_two_accounts():
    table, policy = changed(fleet(4), [5], shift=1.7), db.FailurePolicy()
    wrong = enumerated(table)[1][5]
    assert 0.2 < wrong < 0.8

    def chance(system, table, at):
        return db.decide(system, table, policy, at=[at]).iloc[0][f"failure_probability_{at}"]

    expected = wrong * chance(system(), table.drop(5), 6) + (1 - wrong) * chance(system(), table, 5)
    assert chance(system(outliers=SHARE), table, 5) == pytest.approx(expected, abs=0.02)


@pytest.mark.parametrize("method", ["auto", "simulate"])
def test_each_error_costs_one_more_inspection(method):
    policy, costs = db.PeriodicPolicy(2, 9), db.Costs(inspection=1, preventive=10, corrective=50)
    plain, flawed = (
        db.evaluate(system(outliers=share), policy, costs, method=method, error=0.02) for share in (0, 0.2)
    )
    assert flawed.breakdown["inspection"] == pytest.approx(plain.breakdown["inspection"] / 0.8, rel=0.005)


def test_the_plots_mark_an_error_and_keep_their_scale():
    slipped = changed(fleet(3), [3], 10)
    for ax in (db.plot.readings(slipped, system(outliers=SHARE)), db.plot.unit(system(outliers=SHARE), slipped, "0")):
        assert [line.get_xdata().tolist() for line in ax.lines if line.get_label() == "gross error"] == [[4]]
        assert ax.get_ylim()[1] < 15


def flat_then_sudden(jumps):
    """Noisy lives of 30 to 85 readings, of which the first `jumps` end far up. One reading in mid-life is wrong."""
    sizes = np.arange(30, 90, 5)
    time = np.concatenate([np.arange(size) for size in sizes])
    values = np.random.default_rng(0).uniform(0.95, 1.05, len(time)) + 0.0025 * time
    values[[*np.cumsum(sizes)[:jumps] - 1, 220]] += 2
    frame = pd.DataFrame({"unit": np.repeat(range(12), sizes), "time": time, "value": values})
    return db.read(frame, resets="keep")


@pytest.mark.parametrize(("jumps", "wrong"), [(1, [29, 220]), (8, [220])])
def test_a_jump_with_which_many_lives_end_is_no_error(jumps, wrong):
    model = db.Model("wiener", drift=0.0025, sigma=0.002, origin=1, measurement_sd=0.03, outliers=0.01)
    suspects = db.fit(model, flat_then_sudden(jumps), threshold=2).data.suspects
    assert suspects.row[suspects.set_aside].tolist() == wrong


def test_the_general_path_model_sets_gross_errors_aside():
    clean = fleet(10).assign(value=lambda rows: rows["time"] * (1 + rows["unit"] / 20) + 0.1 * np.sin(7 * rows.index))
    model = db.Model(correlated={"curvature": 0.01, "curvature_sd": 0.01}, origin=0, outliers=True)
    fits = [db.fit(model, rows, threshold=7, method="mle") for rows in (changed(clean, [14], 10), clean.drop(14))]
    assert fits[0].parameters["drift"].mean == pytest.approx(fits[1].parameters["drift"].mean, rel=1e-3)


def test_a_jump_is_weighed_under_an_onset_though_the_lives_were_read_when_new():
    times = np.arange(8.0)
    worn = np.maximum(times - np.array([[1.5], [2.5], [3.2], [2.1]]), 0)
    values = worn * np.random.default_rng(0).normal(1, 0.03, worn.shape)
    values[1, 5] = 40
    frame = pd.DataFrame({"unit": np.arange(4).repeat(8), "time": np.tile(times, 4), "value": values.ravel()})
    model = db.Model("gamma", origin=0, drift=1, sigma=0.2, onset={"mean": 2.5, "cv": 0.4}, outliers=0.02)
    found = pd.DataFrame(db.fit(model, frame, threshold=10).outliers)
    assert found.loc[found["set_aside"], "value"].tolist() == [40]
