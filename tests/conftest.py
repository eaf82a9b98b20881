"""Generated examples are seeded and few. `--hypothesis-profile deep` tries fresh ones, 20 times as many."""

import matplotlib as mpl
import pytest
from hypothesis import HealthCheck, settings

mpl.use("agg")
settings.register_profile(
    "quick", max_examples=20, derandomize=True, deadline=None, database=None, suppress_health_check=list(HealthCheck)
)
settings.register_profile("deep", settings.get_profile("quick"), max_examples=400, derandomize=False)
settings.load_profile("quick")


@pytest.fixture(autouse=True)
def without_compiling_for_nuts(request, monkeypatch):
    """NUTS compiles for seconds for each form of model. Tests that are not about it get importance sampling."""
    if not request.node.get_closest_marker("nuts"):
        monkeypatch.setattr("degbayes.inference.backends.registry.CHEAP", -1)
