"""Help must start quickly, so it cannot import the registries. These tests hold it to them."""

import inspect
import re

import pytest

from degbayes.cli.options import _SHOWN
from degbayes.model.parts import SCALES, SOURCES
from degbayes.simulation.policies import POLICIES
from degbayes.system.trends import TRENDS
from degbayes.workflow.flags import FLAGS


@pytest.mark.parametrize(
    ("path", "names"), [("policy.kind", POLICIES), ("model.process", SOURCES), ("model.trend", TRENDS)]
)
def test_help_lists_what_is_registered(path, names):
    assert set(re.findall(r"\w+", _SHOWN[path])) - {"or", "auto", "the", "default"} == set(names)


def test_each_setting_and_parameter_has_a_flag():
    settings = {name for policy in POLICIES.values() for name in inspect.signature(policy).parameters}
    flagged = {key for key, path in FLAGS.items() if path.startswith("policy.")}
    assert flagged == settings - {"levels", "gaps"} | {"kind"}  # Those two are lists.
    assert all(FLAGS[name] == f"model.{name}" for name in SCALES)
