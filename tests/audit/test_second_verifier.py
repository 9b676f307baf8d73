"""The format's page is enough to write a verifier from."""

import numpy as np
import pytest

from pescrow import Plan
from pescrow.audit.bundle import read_bundle
from tests.audit.test_verifier import FORGERIES, concluded
from tests.forgery import Forgery
from tests.lab import simulate
from tests.oracles.second_verifier import certify


@pytest.mark.parametrize(
    "table",
    [
        {},
        {"mask": "railway", "k": 2},
        {"mask": "gap", "p_l": 0.02, "p_u": "2/3"},
        {"mask": "gap-railway", "p_l": 0.02, "p_u": 0.5},
        {"p_star": 0.002, "randomized": True},
    ],
)
def test_it_agrees_on_honest_bundles(lab, table):
    rng, data = np.random.default_rng(3), {"covariates": ["depth", "kind"], "coordinates": ["x", "y"]}
    plan = Plan.from_dict({"procedure": "ifwer", "alpha": 0.2, "ifwer": table, "data": data})
    covariates = {"depth": rng.random(100), "kind": rng.choice(["é", "bb"], 100)}
    side = {"ids": rng.permutation(100), "covariates": covariates, "coordinates": rng.random((100, 2))}
    seat = lab.seat("analyst", lab.open(plan, simulate(n=100).round(4), **side))
    seat.run("largest-g")
    rejected = set(np.flatnonzero(seat.result().rejected))
    assert certify(read_bundle(lab.bundle(seat)), lab.key.to_text()) == rejected != set()


def test_it_refuses_every_forgery(lab):
    study = concluded(lab)
    assert certify(Forgery(lab, study).signed(), lab.key.to_text())
    for edit, _, _ in FORGERIES:
        edit(forgery := Forgery(lab, study))
        members = forgery.signed()
        with pytest.raises(AssertionError):
            certify(members, lab.key.to_text())
