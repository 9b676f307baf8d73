import subprocess
import sys

import numpy as np
import pytest
from statsmodels.stats.multitest import multipletests

from pescrow import Plan, rehearse
from pescrow.errors import DataError, PlanError
from pescrow.procedures import classical

pytestmark = pytest.mark.filterwarnings("ignore::pescrow.errors.Notice", "ignore:divide by zero")
THEIRS = {"hochberg": "simes-hochberg", "bh": "fdr_bh", "by": "fdr_by"}
NAMES = ["bonferroni", "sidak", "holm", "hochberg", "hommel", "bh", "by"]


@pytest.mark.parametrize("name", NAMES)
def test_agrees_with_statsmodels(name, monkeypatch):
    monkeypatch.setattr("gc.collect", lambda: 0)  # statsmodels collects on every call of Holm
    rng = np.random.default_rng(1)
    for n in [1, 2, 3, 5, 8, 13, 40] * 10 + [1500]:
        p = np.round(rng.random(n) ** rng.integers(1, 9), rng.choice([2, 15]))
        rejected, adjusted = multipletests(p, 0.0512345, THEIRS.get(name, name))[:2]
        found = getattr(classical, name)(p, 0.0512345)
        np.testing.assert_allclose(found.adjusted_p, adjusted, rtol=1e-10)
        assert found.rejected.tolist() == rejected.tolist()


@pytest.mark.parametrize("name", NAMES)
def test_a_plan_gives_what_the_function_gives(name):
    p = [0.04, 0.001, 0.6, 0.012, 0.02]
    plan = Plan.from_toml(Plan.from_dict({"procedure": name, "alpha": 0.05}).to_toml())
    result, found = rehearse(plan, p), getattr(classical, name)(p)
    assert result.rejected.tolist() == found.rejected.tolist()
    assert result.columns["adjusted_p"].tolist() == found.adjusted_p.tolist()


@pytest.mark.parametrize(
    ("name", "alpha", "p"),
    [
        *[(name, 0.3, [0.1, 0.9, 0.9]) for name in ("bonferroni", "holm", "hochberg", "hommel", "bh")],
        ("bh", 0.03, [0.021, *[0.02] * 6, 1, 1, 1]),
        ("sidak", 0.0975, [0.05, 0.9]),
        ("by", 0.55, [0.1, 0.9, 0.9]),
    ],
)
def test_on_the_threshold_rejects_and_one_float_above_does_not(name, alpha, p):
    on = getattr(classical, name)(p, alpha)
    above = getattr(classical, name)([np.nextafter(p[0], 1), *p[1:]], alpha)
    assert on.rejected[0]
    assert not above.rejected[0]
    assert on.adjusted_p[0] <= alpha < above.adjusted_p[0]


def test_weighted_holm():
    plan = Plan.from_dict(
        {"procedure": "holm", "alpha": 0.03, "holm": {"weights": {"a": 0.7, "b": "3/10", "c": 0}}}
    )
    result = rehearse(Plan.from_toml(plan.to_toml()), [1e-9, 0.03, 0.021], ids=["c", "b", "a"])
    assert result.rejected_ids == ["b", "a"]
    assert result.columns["adjusted_p"].tolist() == [1, 0.03, 0.03]
    with pytest.raises(PlanError, match="exceeds 1"):
        classical.holm([0.1, 0.2], weights=[0.6, 0.5])


@pytest.mark.parametrize("p", [[], [1.5], [np.nan], [-0.1], [[0.1]], ["x"], np.ma.array([0.0], mask=True)])
def test_bad_p_values_are_refused(p):
    with pytest.raises(DataError):
        classical.bh(p)


def test_the_registry_does_not_load_scipy():
    code = "import sys, pescrow.procedures.registry; sys.exit('scipy' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0
