import numpy as np
import pytensor
import pytensor.tensor as pt
import pytest
from pytensor.compile import SharedVariable
from pytensor.graph.replace import clone_replace
from pytensor.graph.traversal import graph_inputs
from pytest import approx
from support import table

import degbayes as db
from degbayes.inference.backends import marginal_op
from degbayes.prognosis.filters.driver import life_log_likelihood
from degbayes.prognosis.likelihood.history import History

POINT = np.array([1.1, 0.4, 0.3, 0.2, 0.1, 0.25])
FRAMES = (table([1, 2, 4], [[1.3, 2.1, 4.4], [0.7, 1.9, 3.1]]), table([1, 3, 6, 10], [[1.0, 3.5, 6.2, 11.0]]))


def system_at(drift, sigma, unit_cv, measurement_sd, origin, origin_sd):
    process = db.Wiener(drift, sigma)
    return db.System(process, unit_cv=unit_cv, measurement_sd=measurement_sd, origin=origin, origin_sd=origin_sd)


def graph(x, wait, history):
    moments = {"mean": x[0] * wait, "variance_per_speed": 0 * wait, "fixed_variance": x[1] ** 2 * wait}
    scalars = {"unit_cv": x[2], "measurement_sd": x[3], "origin": x[4], "origin_sd": x[5], "relative_factor_sd": 0.0}
    return marginal_op.log_likelihood(system_at(*POINT), history, **moments, **scalars, reset=0.0, efficiency=0)


@pytest.mark.parametrize("mode", ["FAST_COMPILE", "NUMBA"])
def test_one_compiled_function_serves_any_readings(mode):
    x, wait = pt.dvector(), pt.dvector()
    histories = [History.of(system_at(*POINT), db.read(frame)) for frame in FRAMES]
    totals = [graph(x, wait, history) for history in histories]
    data = [[v for v in graph_inputs([total]) if isinstance(v, SharedVariable)] for total in totals]
    given = data[0][0].type()
    outputs = clone_replace([totals[0], pytensor.grad(3 * totals[0], x)], {data[0][0]: given})
    function = pytensor.function([x, wait, given], outputs, mode=mode)
    assert sum(isinstance(node.op, marginal_op.MarginalLikelihood) for node in function.maker.fgraph.apply_nodes) == 1
    for history, (shared,) in zip(histories, data, strict=True):

        def filtered(point, history=history):
            return life_log_likelihood(system_at(*point), history).sum()

        waits = history.distinct_drivers[:, 1]
        total, derivatives = function(POINT, waits, shared.get_value())
        expected = [(filtered(POINT + step) - filtered(POINT - step)) / 2e-5 for step in 1e-5 * np.eye(6)]
        assert total == approx(filtered(POINT)) and derivatives / 3 == approx(expected, abs=1e-4)
        total, derivatives = function(-POINT, waits, shared.get_value())
        assert total == -np.inf and not derivatives.any()
        with pytest.raises(ValueError, match="each group"):
            function(POINT, waits[1:], shared.get_value())
