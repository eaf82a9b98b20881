"""The No-U-Turn sampler, through nutpie."""

import ctypes
import logging

import numpy as np
import nutpie
from nutpie.compiled_pyfunc import from_pyfunc

from degbayes.inference.chains import CHAINS, Chains
from degbayes.inference.graph.legacy import Gradient

_STATISTICS = ("diverging", "energy", "depth", "n_steps", "step_size")

log = logging.getLogger(__name__)


def _settled_in(gradient: Gradient) -> Gradient:
    """Called on the sampler's own thread. Python would make and free that thread's state for every gradient, which
    takes four times as long as a small one does. A count that is never released keeps it."""
    ctypes.pythonapi.PyGILState_Ensure()
    return gradient


def sample(gradient: Gradient, size: int, draws: int, seed: int) -> Chains:
    """Sample a density whose peak is near the standard normal. Divergences get a second run, with smaller steps."""
    model = from_pyfunc(
        size,
        lambda: _settled_in(gradient),
        lambda *_: lambda scores: {"scores": np.array(scores)},
        [np.dtype(float)],
        [(size,)],
        ["scores"],
        make_initial_point_fn=lambda key: np.random.default_rng(key).uniform(-1, 1, size),
    )
    for tune, acceptance in ((400, 0.9), (1000, 0.99)):
        # The density holds the interpreter lock, so more cores would only contend for it.
        trace = nutpie.sample(
            model, draws=draws, tune=tune, chains=CHAINS, cores=1, seed=seed, target_accept=acceptance,
            progress_bar=False, save_warmup=False,
        )  # fmt: skip
        scores = trace["posterior"]["scores"].to_numpy()
        if scores.shape[1] < draws or np.isnan(scores).any():
            raise KeyboardInterrupt  # nutpie swallows an interrupt, and returns what it had.
        chains = Chains(scores, trace["sample_stats"].to_dataset()[list(_STATISTICS)].drop_attrs())
        if not chains.diagnostics["divergences"] and chains.diagnostics["r_hat"] <= 1.01:
            break
        log.info("Sampling again with smaller steps")
    return chains
