"""The No-U-Turn sampler, through nutpie, on an accelerator's PyMC model.

Compiling is most of a small fit's time. So the model holds its data in shared variables, and its log density is
compiled once for all data of the same structure.
"""

import logging
from collections import deque
from collections.abc import Callable
from typing import Any

import numpy as np
import nutpie
import pymc as pm
import pytensor
import pytensor.tensor as pt
import xarray as xr
from nutpie.compiled_pyfunc import from_pyfunc
from pytensor.compile import SharedVariable
from pytensor.graph import clone_replace, graph_inputs, graph_replace
from pytensor.graph.basic import equal_computations
from scipy.special import softmax

from degbayes.estimate import Array
from degbayes.inference.backends.registry import Sample
from degbayes.inference.diagnostics.convergence import CHAINS, MOST_R_HAT, diagnose
from degbayes.inference.posterior import Posterior
from degbayes.system.parameter import variable

STATISTICS = ("diverging", "energy", "depth", "n_steps", "step_size")

_compiled: deque[tuple[list[Any], list[Any], Any]] = deque(maxlen=64)
"""Inputs, outputs, and the function that also gives the first output's gradient."""

log = logging.getLogger(__name__)


def shared(numbers: Any) -> Any:
    return pytensor.shared(np.array(numbers, dtype=float, order="C"), borrow=True)


def sample(model: pm.Model, posterior: Posterior, draws: int, seed: int) -> Sample:
    """In coordinates that make the mode round. The model may have one more variable, a vector that is round already.

    Divergences get a second run, with smaller steps.
    """
    space, modes = posterior.space, posterior.modes
    latent = [rv for rv in model.free_RVs if rv.name not in map(variable, space.priors)]
    size = space.size + sum(len(model.coords[model.named_vars_to_dims[rv.name][0]]) for rv in latent)
    scores = pt.dvector("scores")
    point = shared(modes[0].point) + (shared(modes[0].covariance_root) * scores[: space.size]).sum(axis=1)
    values = {model[variable(path)]: x for path, x in space.unconstrained(point, pt, shared).items()}
    values |= dict.fromkeys(latent, scores[space.size :])
    outputs = [model.logp(), *model.replace_rvs_by_values(model.deterministics)]
    outputs = graph_replace(outputs, {model.rvs_to_values[rv]: x for rv, x in values.items()})
    evaluate = _function(model, scores, outputs, size)

    def start(key: int) -> Array:
        """Chains start at any mode that matters, so that R-hat sees if they cannot cross."""
        generator, start = np.random.default_rng(key), np.zeros(size)
        mode = modes[
            generator.choice(
                len(modes), p=softmax([np.minimum(mode.log_mass - modes[0].log_mass + 2, 0) for mode in modes])
            )
        ]
        near = mode.around(generator.uniform(-1, 1, (space.size, 1)))[:, 0]
        start[: space.size] = np.linalg.solve(modes[0].covariance_root, near - modes[0].point)
        return start

    for doing, tune, acceptance in (("the posterior", 300, 0.88), ("again with smaller steps", 600, 0.98)):
        log.info(f"Sampling {doing}")
        trace, statistics = _chains(evaluate, start, size, draws=draws, tune=tune, target_accept=acceptance, seed=seed)
        points = modes[0].around(trace[..., : space.size].reshape(-1, space.size).T)
        dataset = space.dataset(points.reshape(-1, CHAINS, draws))
        for at, derived in enumerate(model.deterministics):
            dims = model.named_vars_to_dims[derived.name]
            traced = [[np.array(evaluate(one)[2 + at]) for one in chain] for chain in trace]
            dataset[derived.name] = xr.DataArray(
                traced, {d: list(model.coords[d]) for d in dims}, ("chain", "draw", *dims)
            )
        diagnostics = diagnose(dataset, statistics)
        if not diagnostics["divergences"] and diagnostics["r_hat"] <= MOST_R_HAT:
            break
    return Sample(dataset, statistics, diagnostics)


def _function(model: pm.Model, scores: Any, outputs: list[Any], size: int) -> Callable[[Array], list[Any]]:
    """Scores → the log density, its gradient, and the other outputs."""
    data = [leaf for leaf in graph_inputs(outputs) if isinstance(leaf, SharedVariable)]
    inputs, arguments = [scores, *(leaf.type() for leaf in data)], [leaf.get_value(borrow=True) for leaf in data]
    outputs = graph_replace(outputs, dict(zip(data, inputs[1:], strict=True)))

    def compiled() -> Any:
        density, *others = clone_replace(outputs)  # Rewriting changes a graph in place.
        density = pm.pytensorf.rewrite_pregrad(density)
        wanted = [density, pt.grad(density, scores), *others]
        with model:
            function = pm.compile(inputs, wanted, mode="NUMBA", trust_input=True, on_unused_input="ignore")
        function(np.zeros(size), *arguments)  # Numba compiles on the first call.
        return function

    for old_inputs, old_outputs, function in _compiled:  # noqa: B007
        alike = [x.type for x in old_inputs] == [x.type for x in inputs] and len(old_outputs) == len(outputs)
        if alike and equal_computations(old_outputs, outputs, old_inputs, inputs):
            break
    else:
        try:
            function = compiled()
        except Exception:  # A damaged file can fail to unpickle in any way. Any other fault will come again.
            log.info("PyTensor's cache failed, so compiling without it. If that recurs, run: pytensor-cache purge")
            with pytensor.config.change_flags(numba__cache=False):
                function = compiled()
        _compiled.append((inputs, outputs, function))
    return lambda scores: function(scores, *arguments)


def _chains(
    evaluate: Callable[..., Any], start: Any, size: int, draws: int, **options: Any
) -> tuple[Array, xr.Dataset]:
    """The scores as (chain, draw, coordinate), and the sampler's statistics."""

    def gradient(scores: Array) -> tuple[float, Array]:
        try:
            density, slope, *_ = evaluate(scores)
        except ZeroDivisionError:
            return -np.inf, np.zeros(size)
        return float(density), slope

    model = from_pyfunc(
        size, lambda: gradient, lambda *_: lambda scores: {"scores": np.array(scores)}, [np.dtype(float)],
        [(size,)], ["scores"], make_initial_point_fn=start,
    )  # fmt: skip
    # The density holds the interpreter lock, so more cores would only contend for it.
    trace = run_nutpie(model, draws=draws, cores=1, **options)
    return trace["posterior"]["scores"].to_numpy(), trace["sample_stats"].to_dataset()[list(STATISTICS)].drop_attrs()


def run_nutpie(compiled: Any, **options: Any) -> xr.DataTree:
    """Every draw, or an exception. Left to block, nutpie swallows an interrupt and pads the short chains with NaN."""
    sampler = nutpie.sample(compiled, chains=CHAINS, progress_bar=False, save_warmup=False, blocking=False, **options)
    try:
        return sampler.wait()
    except BaseException:
        sampler.cancel()
        raise
