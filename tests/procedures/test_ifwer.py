from collections import Counter
from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.stats import nbinom

from pescrow import Plan
from pescrow.errors import IllegalSelection, NewerFormat, PlanError, WrongPhase
from pescrow.escrow.deposit import Deposit, Intervals
from pescrow.escrow.engine import draw, hold
from pescrow.procedures.ifwer import MASKS, largest_v
from pescrow.procedures.masks import Mask, coarsen
from pescrow.procedures.randomness import Randomness
from tests.oracles import ifwer as paper

ALPHA = Fraction(3, 10)


def escrow_of(p, mask="tent", k=1, a="0.05", randomized=False, seed=0):
    ends = {"p_l": a, "p_u": "0.6"} if "gap" in mask else {"p_star": a}
    table = {"mask": mask, "k": k, "randomized": randomized, **ends}
    plan = Plan.from_dict({"procedure": "ifwer", "alpha": 0.3, "ifwer": table})
    p = np.array(p, dtype=float).reshape(-1, 1)
    deposit = Deposit(Intervals(p, p, p, np.zeros(p.shape, np.int8)), np.arange(len(p)))
    return hold(plan, deposit, Randomness(seed.to_bytes(32)))


def finish(escrow, order, size):
    queue = np.array([i for i in order if escrow.masked[i]], dtype=np.int64)
    while not escrow.met:
        step = escrow.preview(queue[:size])
        early = escrow.outcome(step).rejected if step.met else None
        escrow.commit(step)
        assert early is None or (early == escrow.outcome().rejected).all()
        queue = queue[size:]
    outcome = escrow.outcome()
    rank = outcome.columns["rank"]
    return set(np.flatnonzero(outcome.rejected)), sorted(np.flatnonzero(rank), key=rank.__getitem__)


def by_the_paper(escrow, order):
    method = escrow.method
    # The shortest decimal of a double stands on the same side of a boundary as the double does.
    p = [Fraction(repr(value)) for value in escrow.points[:, 0].tolist()]
    draws = escrow.randomness.uniform("algorithm-2", len(p)) if method.randomized else None
    return paper.run(p, order, ALPHA, method.mask.a, method.mask.low, method.k, draws)


VALUES = st.floats(0, 1) | st.floats(0, 0.05) | st.sampled_from([0.0, 0.01, 0.05, 0.1, 0.6, 1.0])


@pytest.mark.parametrize("mask", MASKS)
@pytest.mark.parametrize("k", [1, 2, 3])
@settings(max_examples=40)
@given(
    p=st.lists(VALUES, min_size=1, max_size=60), a=st.sampled_from(["0.01", "0.05", "0.1"]), data=st.data()
)
def test_the_core_matches_the_paper_however_a_list_is_cut(mask, k, p, a, data):
    order = data.draw(st.permutations(range(len(p))))
    randomized = k == 1 and data.draw(st.booleans())
    expected = by_the_paper(escrow_of(p, mask, k, a, randomized), order)
    for size in (1, 7, len(p)):
        assert finish(escrow_of(p, mask, k, a, randomized), order, size) == expected


@pytest.mark.parametrize("mask", MASKS)
@pytest.mark.parametrize("k", [1, 2, 3])
def test_every_kind_of_ending_matches_the_paper(mask, k):
    rng, endings = np.random.default_rng(k), Counter()
    for n in [1, 2, 3, 10, 40, 90] * 4:
        for share in (0, 0.3, 1):
            p = np.where(rng.random(n) < share, rng.uniform(0, 0.1, n), rng.uniform(0.1, 1, n))
            order, escrow = rng.permutation(n), escrow_of(p, mask, k, "0.1")
            rejected, unmasked = by_the_paper(escrow, order)
            assert finish(escrow, order, n) == (rejected, unmasked)
            endings.update(
                step_0=not unmasked, later=bool(unmasked), all=len(rejected) == n, none=not rejected
            )
    assert min(endings.values()) > 0


def test_algorithm_2_rejects_by_lot_as_the_paper_does():
    won = 0
    for seed in range(60):
        escrow = escrow_of([0.001, 0.4, 0.9], a="0.01", randomized=True, seed=seed)
        rejected, _ = finish(escrow, range(3), 1)
        assert rejected == by_the_paper(escrow, range(3))[0]
        won += len(rejected) - 1
    assert 5 < won < 35  # 120 lots at 1 - sqrt(0.7297) = 0.146


@pytest.mark.parametrize("mask", MASKS)
@given(p=VALUES)
def test_g_is_the_papers_to_24_bits(mask, p):
    own = escrow_of([p], mask).method.mask
    g = own.g(np.array([p]))[0]
    exact = paper.masked_value(Fraction(repr(p)), own.a, own.low, "railway" in mask)
    assert abs(Fraction(g) - exact) <= exact / 2**24 + Fraction(1, 10**16)
    assert np.frexp(g)[0] * 2**24 % 1 == 0


def test_rounding_keeps_the_range_and_drops_the_sign_of_zero():
    assert coarsen(np.array([1e-300]))[0] == pytest.approx(1e-300, rel=2**-24, abs=0)
    assert coarsen(np.array([-0.0, 5e-324])).tobytes() == np.array([0.0, 5e-324]).tobytes()


def test_v_is_exact_on_the_boundary():
    assert largest_v(Fraction("0.0975"), Fraction("0.05"), 1) == 2
    assert largest_v(Fraction("0.0975") - Fraction(1, 10**30), Fraction("0.05"), 1) == 1
    for k in (1, 2, 3):
        for v in (1, 2, 9, 40):
            assert largest_v(paper.estimate(v - 1, Fraction(1, 30), k), Fraction(1, 30), k) == v


def test_draws_fill_their_interval_evenly():
    shape = (20_000, 1)
    cells = Intervals(
        np.full(shape, 0.25), np.full(shape, 0.35), np.full(shape, 0.3), np.zeros(shape, np.int8)
    )
    counts, _ = np.histogram(draw(cells, Randomness(bytes(32))), bins=10, range=(0.25, 0.35))
    assert counts.sum() == 20_000
    assert np.abs(counts - 2000).max() < 170


@pytest.mark.parametrize(
    ("positions", "cause"),
    [
        ([1, 50], "no position 50"),
        ([1, -1], "no position -1"),
        ([2, 1, 2], "twice"),
        ([1, 0], "already"),
        ([], "empty"),
    ],
)
def test_an_illegal_list_is_refused_whole(positions, cause):
    escrow = escrow_of(np.linspace(0.2, 0.9, 50))
    escrow.commit(escrow.preview(np.array([0])))
    with pytest.raises(IllegalSelection, match=cause):
        escrow.preview(np.array(positions, dtype=np.int64))
    assert escrow.masked.sum() == 49
    with pytest.raises(WrongPhase):
        escrow.outcome()


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("alpah = 0.1", "Unknown key 'alpah'.*'alpha'"),
        ("", "'alpha' is missing"),
        ("alpha = 1.5", "above 0 and below 1"),
        ("alpha = nan", "must be a number"),
        ('alpha = "1/0"', "must be a number"),
        ("alpha = 0,1", "not valid TOML"),
        ("alpha = 0.1\n[ifwer]\np_star = 0.2", "can never reject"),
        ("alpha = 0.1\n[ifwer]\nmask = 'gap'\np_l = 0.09\np_u = 0.5", "can never reject"),
        ("alpha = 0.1\n[ifwer]\nmask = 'gap'\np_star = 0.01", "takes p_l and p_u"),
        ("alpha = 0.1\n[ifwer]\nv = 2\np_star = 0.01", "both v and p_star"),
        ("alpha = 0.1\n[ifwer]\nmask = 'gap'\nv = 2\np_l = 0.01\np_u = 0.5", "both v and p_l"),
        ("alpha = 0.1\n[ifwer]\nmask = 'gap'\nv = 2", "'p_u' is missing"),
        ("alpha = 0.1\n[ifwer]\nv = 0", "'v' in .ifwer. must be a whole number from 1"),
        ("alpha = 1e-9\n[ifwer]\nv = 2000", "below 1e-12. Lower v"),
        ("format = 1\nalpha = 0.1\n[ifwer]\nv = 2", "'v' in .ifwer. needs format 2"),
        ("alpha = 0.1\n[ifwer]\nk = 2\nrandomized = true", "k = 1 only"),
        ("alpha = 0.1\n[joint-mirror]", "its procedure is ifwer"),
        ("alpha = 0.1\n[data]\np = 'p'\ncovariates = ['P']", "cannot also be released"),
    ],
)
def test_a_bad_plan_is_refused_with_its_cause(text, cause):
    with pytest.raises(PlanError, match=cause):
        Plan.from_toml(f'procedure = "ifwer"\n{text}')


def test_a_plan_or_a_key_that_is_not_text_is_refused():
    with pytest.raises(PlanError, match="must be text, not bytes"):
        Plan.from_toml(b'procedure = "ifwer"')
    with pytest.raises(PlanError, match="Unknown key"):
        Plan.from_dict({"procedure": "ifwer", "alpha": 0.1, 1: 2})


@pytest.mark.parametrize("mask", MASKS)
@pytest.mark.parametrize(("v", "k"), [(1, 1), (2, 1), (20, 1), (10_000, 1), (20, 3)])
def test_a_stated_v_spends_the_whole_level_and_no_more(mask, v, k):
    table = {"mask": mask, "v": v, "k": k, **({"p_u": 0.5} if "gap" in mask else {})}
    plan = Plan.from_dict({"procedure": "ifwer", "alpha": 0.05, "ifwer": table})
    method = plan.method
    assert method.v == largest_v(plan.alpha, method.mask.t, k) == v
    assert nbinom.sf(k - 1, v, float(1 - method.mask.t)) == pytest.approx(0.05, rel=1e-6)
    wider = method.mask.a + Fraction(1, 10**12)
    assert largest_v(plan.alpha, Mask(wider, method.mask.low if "gap" in mask else wider).t, k) == v - 1
    assert Plan.from_toml(plan.to_toml()).method == method


def test_a_plan_is_stored_resolved_and_exact():
    plan = Plan.from_toml('procedure = "ifwer"\nalpha = "1/3"\ntitle = "a \\"b\\"\\nc"')
    assert 'p_star = "1/6"' in plan.to_toml()
    assert Plan.from_toml(plan.to_toml()) == plan
    with pytest.raises(NewerFormat):
        Plan.from_toml("format = 3\nfuture = true")


@pytest.mark.parametrize("format", [1, 2])
def test_a_recorded_value_above_alpha_is_withheld_from_format_2_on(format):
    plan = Plan.from_dict({"format": format, "procedure": "ifwer", "alpha": 0.2})
    recorded = np.array([[0.001], [0.2], [0.21], [0.6]])
    cells = Intervals(np.zeros((4, 1)), recorded, recorded, np.zeros((4, 1), np.int8))
    drawn_low = Counter()
    for seed in range(60):
        escrow = hold(plan, Deposit(cells, np.arange(4)), Randomness(seed.to_bytes(32)))
        if not escrow.met:
            continue
        result = escrow.result(escrow.outcome())
        low = result.p < 0.1
        drawn_low.update(np.flatnonzero(low).tolist())
        assert result.rejected.tolist() == (low & ((recorded[:, 0] <= 0.2) | (format == 1))).tolist()
        if format == 2:
            assert set(result.details["withheld"]) == set(result.position[low & ~result.rejected])
    assert min(drawn_low[row] for row in range(4)) > 0
