"""Generated examples are seeded and few. `--hypothesis-profile deep` tries fresh ones, 20 times as many."""

import gc
import os

from hypothesis import HealthCheck, settings

os.environ["MPLBACKEND"] = "agg"
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # Its idle threads would spin on the other worker's core.
gc.set_threshold(200_000)  # As in the command. Building a graph otherwise spends much of its time collecting.
settings.register_profile(
    "quick", max_examples=20, derandomize=True, deadline=None, database=None, suppress_health_check=list(HealthCheck)
)
settings.register_profile("deep", settings.get_profile("quick"), max_examples=400, derandomize=False)
settings.load_profile("quick")


def pytest_collection_finish():
    gc.freeze()
