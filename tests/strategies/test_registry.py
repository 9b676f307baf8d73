import json
import sys

import numpy as np
import pytest
from sklearn.linear_model import Ridge

from pescrow import Plan, rehearse
from pescrow.errors import StrategyError
from pescrow.strategies.registry import resolve

PLAN = Plan.from_dict({"procedure": "ifwer", "alpha": 0.2})
P = np.r_[1e-9, np.linspace(0.2, 0.9, 30)]
SOURCE = """
import numpy as np
LIMIT = 3
def by_g(view, most=5):
    masked = np.flatnonzero(view.masked)
    return masked[np.argsort(-view.g[masked])][:most]
"""


def test_the_log_gets_every_setting_resolved_and_as_json():
    settings = resolve("cones", PLAN, d=np.int64(7), score=Ridge()).settings
    assert json.loads(json.dumps(settings)) == {"score": "Ridge", "d": 7, "delta": 0.05, "batch": 0.2}


@pytest.mark.parametrize("reference", ["my_own_order:by_g", "my_own_order.py:by_g"])
def test_a_function_in_the_current_folder_runs_with_its_settings(reference, tmp_path, monkeypatch):
    (tmp_path / "my_own_order.py").write_text(SOURCE)
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", list(sys.path))
    steps = []
    result = rehearse(
        PLAN, P, strategy=reference, settings={"most": 2}, progress=lambda done, _: steps.append(done)
    )
    assert result.rejected[0]
    assert steps[:2] == [2, 4]
    with pytest.raises(StrategyError, match="not a function"):
        resolve(reference.replace("by_g", "LIMIT"), PLAN)


@pytest.mark.parametrize(
    ("strategy", "settings", "message"),
    [
        ("cone", {}, "Did you mean 'cones'"),
        ("cones", {"detla": 0.1}, "Did you mean 'delta'"),
        ("cones", {"d": 2.5}, "whole number"),
        ("cones", {"score": "mixtur"}, "Did you mean 'mixture'"),
        ("auto", {"batch": 0}, "above 0"),
        ("auto", {"batch": "half"}, "above 0"),
        ("largest-g", {"d": 1}, "takes none"),
        ("no_such_module:f", {}, "Cannot load"),
        ("json:lods", {}, "Did you mean 'loads'"),
        (lambda view: [0], {"d": 1}, "must take a view"),
        (3, {}, "a name or a function"),
    ],
)
def test_a_mistake_is_named_before_anything_is_unmasked(strategy, settings, message):
    with pytest.raises(StrategyError, match=message):
        resolve(strategy, PLAN, **settings)
