from fractions import Fraction
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from pescrow import Plan, rehearse
from pescrow.errors import DataError, Notice, PlanError
from tests.benchmarks.mirror_designs import directional, two_sided
from tests.mirror_plans import GENERAL, mirror_plan
from tests.oracles import joint_mirror as oracle
from tests.test_docs import examples

pytestmark = pytest.mark.filterwarnings("ignore::pescrow.errors.Notice")
MASKS = {"": (), GENERAL: (Fraction(1, 8), Fraction(1, 4), Fraction(7, 8))}
LEVELS = st.sampled_from(["0.1", "0.2", "0.25", "0.5"])
SEEDS = st.integers(0, 2**32)


def by_position(view):
    return np.flatnonzero(view.masked)


def check_against_oracle(result, sides, q, zeta):
    rejected, unmasked = oracle.run(
        sides, lambda masked, _: min(masked, key=result.position.__getitem__), Fraction(q), zeta
    )
    assert set(np.flatnonzero(result.rejected)) == rejected
    ranks = [unmasked.index(i) + 1 if i in unmasked else 0 for i in range(len(sides))]
    assert result.columns["rank"].tolist() == ranks
    left = [s for i, s in enumerate(sides) if i not in unmasked]
    assert result.counts == (left.count("A"), left.count("R"))


@given(SEEDS, st.integers(1, 60), st.integers(1, 4), LEVELS, st.sampled_from(list(MASKS)))
def test_the_rule_matches_the_paper(seed, n, k, q, table):
    rng = np.random.default_rng(seed)
    p = rng.random((n, k)) ** 5
    for strategy in (by_position, lambda view: by_position(view)[:1]):
        result = rehearse(mirror_plan(q, table), p, strategy=strategy, seed=seed)
        sides = [oracle.side(row, *MASKS[table]) for row in result.p.reshape(n, k).tolist()]
        check_against_oracle(result, sides, q, 5 if table else 1)


@given(SEEDS, st.integers(1, 60), st.integers(2, 5), LEVELS)
def test_the_directional_rule_matches_the_paper(seed, n, k, q):
    rng = np.random.default_rng(seed)
    z = rng.normal(size=(n, k)) + rng.choice([-2, 0, 2], (n, 1))
    result = rehearse(mirror_plan(q, data='scale = "z"'), z, strategy=by_position, seed=seed)
    sides, signs = zip(*map(oracle.signed_side, result.p.tolist()), strict=True)
    check_against_oracle(result, sides, q, 1)
    assert result.columns["sign"].tolist() == (signs * result.rejected).tolist()


@pytest.mark.parametrize("table", MASKS)
def test_values_on_a_boundary_lie_where_the_paper_puts_them(table):
    edges = [0, 0.125, 0.25, 0.5, 0.875, 1]
    points = np.array([[x, y] for x in edges for y in edges])
    names = [{1: "R", -1: "A", 0: None}[s] for s in mirror_plan(0.1, table).method.split(points).sides]
    assert names == [oracle.side(row, *MASKS[table]) for row in points.tolist()]


def test_an_estimate_exactly_on_the_level_stops():
    # In doubles 0.29 * 100 is below 29.
    met = mirror_plan(0.29).method.met(np.array([28, 29, 5]), np.array([100, 100, 0]))
    assert met.tolist() == [True, False, True]


@pytest.mark.parametrize("k", [2, 3, 4])
def test_flipping_the_hidden_sign_changes_nothing_shown(k):
    method = mirror_plan(0.1, data='scale = "z"').method
    agreeing = np.random.default_rng(0).uniform(1, 4, (k, k)) * (-1) ** np.arange(k)[:, None]
    one, other = method.split(agreeing), method.split(agreeing * (1 - 2 * np.eye(k)))
    assert (one.sides == 1).all()
    assert (other.sides == -1).all()
    assert np.array_equal(one.g, other.g)
    assert list(one.shown) == (["sign"] if k > 2 else [])
    assert all(np.array_equal(one.shown[name], other.shown[name]) for name in one.shown)


def test_the_guarantee_says_what_is_proved():
    assert "0.05 / kappa" in mirror_plan(0.05).guarantee.statement
    assert "kappa" in mirror_plan(0.05, data='p = ["a", "b"]').guarantee.statement
    assert mirror_plan(0.05, data='p = "a"').guarantee.statement.endswith("are false is at most 0.05.")
    assert "Theorem S1" in mirror_plan(0.05, GENERAL).guarantee.source
    assert not mirror_plan(0.05, data='scale = "z"').guarantee.proved


@pytest.mark.parametrize(("table", "fewest"), [("", 20), (GENERAL, 4)])
def test_a_table_too_small_for_any_discovery_is_announced(table, fewest):
    plan, p = mirror_plan(0.05, table), np.random.default_rng(0).random((fewest, 2)) / 1000
    assert rehearse(plan, p).rejected.all()
    assert plan.method.notices(fewest) == []
    with pytest.warns(Notice, match=f"at least {fewest},"):
        assert not rehearse(plan, p[1:]).rejected.any()


@pytest.mark.parametrize(
    ("table", "data"),
    [
        ("alpha_m = 0.6\nlambda = 0.5", ""),
        ("nu = 0.5", ""),
        ("nu = 1.5", ""),
        ("directional = true", ""),
        ("alpha_m = 0.1", 'scale = "z"'),
    ],
)
def test_a_plan_that_makes_no_sense_is_refused(table, data):
    with pytest.raises(PlanError):
        mirror_plan(0.1, table, data)


def test_a_row_with_a_missing_value_follows_the_plan():
    p = np.random.default_rng(0).random((30, 2)) / 1000
    p[3, 1] = np.nan
    with pytest.raises(DataError):
        rehearse(mirror_plan(0.1), p)
    result = rehearse(mirror_plan(0.1, data='missing = "drop"'), p)
    assert np.flatnonzero(~result.rejected).tolist() == [3]


def test_the_false_discovery_rate_holds_where_the_bound_is_tight():
    rng, shares = np.random.default_rng(1), []
    means = np.repeat([[4, 4], [4, 0], [0, 4]], 100, axis=0)
    for seed in range(200):
        p = two_sided(means + rng.normal(size=means.shape))
        rejected = rehearse(mirror_plan(0.2), p, strategy="max", seed=seed, checks=False).rejected
        shares.append(rejected[100:].sum() / max(1, rejected.sum()))
    assert 0.17 < np.mean(shares) < 0.2 + 3 * np.std(shares) / len(shares) ** 0.5


def test_counting_a_control_once_holds_the_directional_rate_at_two_studies():
    rng, shares = np.random.default_rng(2), []
    for seed in range(100):
        z, truth = directional(rng, 2, rows=600)
        result = rehearse(mirror_plan(0.2, data='scale = "z"'), z, strategy="max", seed=seed, checks=False)
        shares.append(
            (result.columns["sign"] != truth)[result.rejected].sum() / max(1, result.rejected.sum())
        )
    assert 0.12 < np.mean(shares) < 0.2 + 3 * np.std(shares) / len(shares) ** 0.5


def test_the_manuals_examples_work(capsys):
    page = (Path(__file__).parents[2] / "docs" / "joint-mirror.md").read_text()
    exec(examples(page, "python")[0], {})
    assert 180 < int(capsys.readouterr().out.split()[0]) < 230
    assert Plan.from_toml(examples(page, "toml")[0]).method == mirror_plan(0.05).method
