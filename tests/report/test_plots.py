import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy.special import gammainc
from support import FITS, fit_of_groups, fleet, posterior

import degbayes as db
from degbayes import plot

NAMES = {"time": "Age (weeks)", "value": "Wear $_{ (mm)"}
DATA = db.read(fleet("gamma").rename(columns=NAMES), value=NAMES["value"])
COSTS, POLICY = db.Costs(inspection=1, preventive=10, corrective=60, downtime=20), db.PeriodicPolicy(2, 9)
SYSTEM = db.System(posterior(size=50), 12)


def chosen():
    return db.load(next(path for path in FITS if path.stem == "chosen"))


def culverts():
    return db.load_study("models/culverts.toml").readings().of_units(0, 3)


KNOWN = db.Model("wiener", drift=1, sigma=0.5, origin=0)
PLOTS = {
    "readings": lambda: (DATA, SYSTEM),
    "unit": lambda: (SYSTEM, DATA, "u1"),
    "policy": lambda: (SYSTEM, POLICY),
    "reliability": lambda: (SYSTEM,),
    "probability": lambda: (SYSTEM, "data/simulated-bearings.csv"),
    "cumulative_failures": lambda: (db.System(db.Weibull(2, 9000)), "data/simulated-compressors.csv"),
    "hazard": lambda: (SYSTEM,),
    "cost": lambda: (db.cost_surface(SYSTEM, POLICY, COSTS, interval=[1, 2, 4], limit=[6, 9]), POLICY),
    "alternatives": lambda: (db.optimize(SYSTEM, None, db.Costs(preventive=1, corrective=5)),),
    "availability": lambda: (db.evaluate(SYSTEM, POLICY, COSTS, db.Durations(corrective=2), at=[5, 9], error=0.05),),
    "sensitivity": lambda: (db.sensitivity(SYSTEM, db.AgePolicy(), COSTS),),
    "replay": lambda: (db.replay(SYSTEM, DATA, POLICY, COSTS, current=db.FailurePolicy()),),
    "risks": lambda: (db.decide(SYSTEM, DATA, POLICY, within=4),),
    "forecast": lambda: (db.forecast(SYSTEM, DATA, POLICY, COSTS, horizon=9, current=db.FailurePolicy()),),
    "funding": lambda: (db.plan(DATA, model=KNOWN, threshold=12, policy=POLICY, costs=COSTS, funding=[5]).funding,),
    "grades": lambda: (db.fit(db.Model(drift=0.05, sigma=0.1, cuts=[0.3, 0.7]), culverts()).system(),),
    "parameter": lambda: (chosen(), "drift"),
    "signals": lambda: (db.load_study("models/sensors.toml").readings(),),
    "schedule": lambda: (db.schedule(SYSTEM, DATA, db.AgePolicy(age=9), COSTS, windows=[1, 3, 5]),),
    "groups": lambda: (fit_of_groups(3),),
    "comparison": lambda: (chosen(),),
    "lives": lambda: (db.check(chosen()),),
    "calibration": lambda: (db.check(chosen()),),
}


@pytest.fixture(autouse=True)
def closed():
    yield
    plt.close("all")


@pytest.mark.parametrize("name", plot.__all__)
def test_each_plot_draws_on_the_axes_given(name):
    figure, ax = plt.subplots()
    assert getattr(plot, name)(*PLOTS[name](), ax=ax) is ax
    figure.canvas.draw()
    assert ax.has_data()
    assert ax.get_xlabel()
    assert len(plt.get_fignums()) == 1


def test_labels_are_the_users_own_and_never_mathematics():
    ax = plot.readings(DATA)
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("Age (weeks)", r"Wear \$_{ (mm)")


def test_the_reliability_drawn_is_the_closed_form():
    ages, alive = plot.reliability(db.System(db.Gamma(1, 1), 12)).lines[0].get_data()
    assert alive[1:] == approx(gammainc(ages[1:], 12), abs=1e-5)


def test_a_weibull_life_is_straight_on_its_paper_and_points_lie_in_the_middle_of_their_steps():
    lives = pd.DataFrame({"time": [40, 70, 90], "event": ["F", "F", "S"], "count": [1, 3, 6], "load": [2, 2, 2]})
    ax = plot.probability(
        db.System(db.Weibull(3, 200), stress={"load": {"law": "power", "use": 1, "effect": 1}}), lives
    )
    curve, points = (line.get_xydata() for line in ax.lines)
    across, up = ax.transScale.transform(curve).T
    assert np.diff(up) / np.diff(across) == approx(3 * np.log(10), rel=1e-4)  # The curve is tabulated.
    assert points == approx(np.array([[80, 0.05], [140, 0.25]]))


def test_the_cost_curve_marks_the_plan_at_its_least():
    best = db.optimize(SYSTEM, db.AgePolicy(), COSTS)
    curve, star = plot.cost(db.cost_surface(SYSTEM, best.policy, COSTS, age=np.arange(3, 12, 0.2)), best.policy).lines
    assert star.get_ydata()[0] == approx(curve.get_ydata().min(), rel=2e-3)


@pytest.mark.parametrize("name", [name for name in plot.__all__ if name not in ("unit", "policy", "parameter")])
def test_the_wrong_result_is_refused(name):
    for wrong in (3, DATA.to_frame().head(0)):
        with pytest.raises(db.DegbayesError):
            getattr(plot, name)(wrong, *[DATA] * (name == "cumulative_failures"))


def test_results_print_as_tables_in_a_notebook():
    data = db.read(fleet("gamma").replace({"u0": "<b>"}))
    results = [data, chosen(), db.life(SYSTEM), db.life(SYSTEM).reliability([5, 9])]
    for result in results + [PLOTS[name]()[0] for name in ("alternatives", "forecast", "calibration")]:
        assert "<table" in result._repr_html_()
    assert "&lt;b&gt;" in data._repr_html_()


def test_b_lives_spread_as_each_draws_quantile():
    scales = np.linspace(100, 200, 101)
    for name, age in db.life(db.System(db.Weibull(2, scales))).b_lives.items():
        assert age.draws == approx(scales * np.sqrt(-np.log1p(-int(name[1:]) / 100)), rel=1e-4)


def test_a_units_life_left_is_the_very_one_on_the_work_list():
    """A unit in a large fleet gets fewer particles than it would alone."""
    rows = pd.DataFrame({"unit": [f"P{at}" for at in range(120)], "time": 4.0, "value": np.linspace(2, 9, 120)})
    system = db.System(posterior(size=400), 12, unit_cv=0.4)
    work = db.decide(system, rows, POLICY, as_of=5).set_index("unit")
    (diamond,) = plot.unit(system, rows, "P70", as_of=5).containers
    assert diamond.lines[0].get_xdata()[0] == approx(5 + work.loc["P70", "life_left_median"], rel=1e-9)
