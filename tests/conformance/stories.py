"""Honest studies of simulated data, with every procedure and every feature that a verifier has to follow.

`STORIES` has each one by name, as a function from a `Lab` to a study. They are all told in one lab, in the
order of this file. A study that shares its data or its registry number with another gets a caveat for it.
"""

import time
import warnings
import zlib
from contextlib import ExitStack, closing, contextmanager
from functools import partial

import numpy as np
from scipy.special import ndtr

from pescrow import Plan
from pescrow.errors import Notice
from pescrow.files import read_log_key
from pescrow.procedures.classical.sealed import CORRECTIONS
from pescrow.wire import now
from pescrow_server import config, rollback
from pescrow_server.admin import rotation
from pescrow_server.ledger.witness import Witness, init_witness, witnessing
from tests.audit import test_caveats
from tests.lab import IFWER, Lab, simulate
from tests.trial import FAILURE, SUCCESS, Trial, trial_plan, with_keys

STORIES = {}
MARKUP = "<img src=x onerror=alert(1)></script>"
N = 40
IDS = [f"H{i}" for i in range(N)]


@contextmanager
def witnessed_lab(folder):
    """A service whose signing key has been rotated, with a witness in `folder / "witness"`."""
    with ExitStack() as stack:
        stack.enter_context(warnings.catch_warnings(action="ignore", category=Notice))
        lab = stack.enter_context(closing(Lab(folder)))
        lab.register()
        lab.stop()
        rotation.rotate(lab.home, "signing")
        lab.key, key = read_log_key(lab.home / "log.pub"), init_witness(folder / "witness", "witness.example")
        lab.witness = Witness(folder / "witness", [lab.key])
        lab.witnesses = (config.Witness(stack.enter_context(witnessing(lab.witness)), key),)
        lab.start(witnesses=lab.witnesses)
        yield lab


def story(tell):
    STORIES[tell.__name__.replace("_", "-")] = tell
    return tell


def plan_of(procedure, table=None, alpha=0.2, **top):
    return Plan.from_dict({"procedure": procedure, "alpha": alpha, procedure: table or {}, **top})


def _z_values(name, columns=1):
    """A story's own data, in which the first ten rows are signals."""
    rng = np.random.default_rng(zlib.crc32(name.encode()))
    return rng.standard_normal((N, columns)) + 4.5 * (np.arange(N) < 10)[:, None]


def _p_values(name, columns=1):
    return ndtr(-_z_values(name, columns)).squeeze()


def _analysed(lab, plan, p, **side):
    seat = lab.seat("analyst", lab.open(plan, p, **side))
    seat.run("largest-g", share=0.1)
    seat.run("largest-g")
    return seat


# Interactive procedures

_INTERACTIVE = {
    "ifwer": ("ifwer", {}),
    "ifwer-railway-k2": ("ifwer", {"mask": "railway", "k": 2}),
    "ifwer-gap": ("ifwer", {"mask": "gap", "p_l": 0.02, "p_u": "2/3"}),
    "ifwer-gap-railway": ("ifwer", {"mask": "gap-railway", "p_l": 0.02, "p_u": 0.5}),
    "ifwer-randomized": ("ifwer", {"p_star": 0.002, "randomized": True}),
    "ifwer-stated-v": ("ifwer", {"mask": "gap-railway", "p_u": 0.5, "v": 3}),
    "joint-mirror": ("joint-mirror", {}),
    "joint-mirror-general": ("joint-mirror", {"alpha_m": 0.2, "lambda": 0.3, "nu": 0.9}),
    "joint-mirror-directional": ("joint-mirror", {"directional": True}),
}


def _interactive(name, procedure, table, lab):
    z, directional = _z_values(name, 2 if procedure == "joint-mirror" else 1), "directional" in table
    data = {"id": "id", "p": ["a", "b"][: z.shape[1]], "scale": "z" if directional else "p"}
    order = np.random.default_rng(0).permutation(N)
    values = (z * np.resize([1, -1], (N, 1)) if directional else ndtr(-z))[order]
    columns = {key: [f"{x:.5g}" for x in column] for key, column in zip("ab", values.T, strict=False)}
    return _analysed(lab, plan_of(procedure, table, data=data), {"id": np.array(IDS)[order], **columns})


STORIES.update({name: partial(_interactive, name, *plan) for name, plan in _INTERACTIVE.items()})


@story
def covariates(lab):
    rng, plan = np.random.default_rng(3), IFWER.with_data(covariates=["depth", "kind"])
    side = {"depth": np.append(rng.random(N - 1), np.nan), "kind": rng.choice(["é", "bb"], N)}
    return _analysed(lab, plan, _p_values("covariates"), ids=rng.permutation(N), covariates=side)


@story
def coordinates(lab):
    plan, places = IFWER.with_data(coordinates=["x", "y"]), np.random.default_rng(4).random((N, 2))
    return _analysed(lab, plan, _p_values("coordinates"), coordinates=places)


@story
def made_up_ids(lab):
    return _analysed(lab, IFWER.with_data(id=False), _p_values("made-up-ids"))


@story
def bounds(lab):
    written = ["<0.0001" if p < 0.0001 else f"{p:.4f}" for p in _p_values("bounds")]
    return _analysed(lab, IFWER.with_data(p="p"), {"p": written})


@story
def dropped_rows(lab):
    return _analysed(lab, IFWER.with_data(missing="drop"), np.insert(_p_values("dropped"), [3, 20], np.nan))


@story
def withheld(lab):
    """A third of the draws from these intervals fall on the rejection side, though 0.3 is above alpha."""
    ends = {"lower": "from", "upper": "to", "accept": ["intervals", "filtered", "discrete"]}
    wide = {"from": [0.0] * 80 + [0.0001], "to": [0.3] * 80 + [0.0002]}
    return _analysed(lab, plan_of("ifwer", data=ends), wide)


@story
def masked_fisher(lab):
    test = {"name": "fisher", "events": ["a", "b"], "sizes": [50, 50]}
    rng = np.random.default_rng(5)
    counts = {"a": rng.binomial(50, np.where(np.arange(N) < 10, 0.8, 0.3)), "b": rng.binomial(50, 0.3, N)}
    return _analysed(lab, plan_of("ifwer", data={"test": test}), counts)


@story
def signed_off(lab):
    study = _analysed(lab, IFWER, _p_values("signed-off"))
    study.sign_off("authored")
    return study


@story
def self_run(lab):
    study = lab.client("custodian").register(IFWER, self_run=True)
    study.deposit(_p_values("self-run"))
    study.run("largest-g")
    return study


# Studies without a result


@story
def registered(lab):
    return lab.register(plan_of("holm"))


@story
def registered_in_format_1(lab):
    return lab.register(plan_of("holm", format=1))


@story
def under_way(lab):
    seat = lab.seat("analyst", lab.open(p=simulate(n=N, seed=100)))
    seat.unmask([0])
    return seat


@story
def abandoned(lab):
    study = lab.open(p=simulate(n=N, seed=101))
    study.abandon("The wrong cohort.")
    return study


# Sealed procedures

TREE = [(IDS[(i - 1) // 3], IDS[i]) for i in range(1, N)] + [("H1", "H7")]
_DAGS = {
    "dag-fwer": {"control": "fwer", "smoothing": "fisher"},
    "dag-fdx": {"control": "fdx", "gamma": 0.2, "smoothing": "none"},
    "dag-fdr": {"control": "fdr", "smoothing": "conservative-stouffer", "scope": "children"},
    "dag-fdr-reshaped": {"control": "fdr-reshaped", "smoothing": "fisher"},
    "dag-simulated": {"smoothing": "higher-criticism", "draws": 999},
}


def _many(name, plan, lab):
    return lab.open(plan, _p_values(name), ids=IDS)


STORIES.update({name: partial(_many, name, plan_of(name)) for name in CORRECTIONS})
STORIES.update({name: partial(_many, name, plan_of("dag", t).with_edges(TREE)) for name, t in _DAGS.items()})

PAIR = {"weights": {"2": "1/2", "1": "1/2"}, "transitions": {"2": {"1": 1}, "1": {"2": 1}}}
_GRAPH = {
    "weights": {"1": "1/2", "2": "1/2", "3": 0},
    "transitions": {"1": {"2": "1/3", "3": "2/3"}, "2": {"3": 1}, "3": {"1": 1}},
}
_EPS = {"1": {"2": "1 - eps", "3": "eps"}, "2": {"1": "1 - eps", "3": "eps"}}
_PARAMETRIC = {"test": "parametric", "members": ["2", "1"], "correlation": [[1, 0.5], [0.5, 1]]}
_HOCHBERG = {"test": "hochberg", "members": ["1", "2"]}
_PARALLEL = [_HOCHBERG | {"gamma": 0.5}, {"members": ["3"], "test": "holm"}]
_SEQUENCES = [{"members": [name], "test": "holm"} for name in "123"]
_FAMILIES = {
    "graphical": ("graphical", _GRAPH),
    "eps": ("graphical", _GRAPH | {"transitions": _EPS}),
    "simes-group": ("graphical", _GRAPH | {"groups": [{"test": "simes", "members": ["1", "2"]}]}),
    "hochberg-group": ("graphical", _GRAPH | {"transitions": {}, "groups": [_HOCHBERG]}),
    "parametric-group": ("graphical", _GRAPH | {"groups": [_PARAMETRIC]}),
    "fixed-sequence": ("fixed-sequence", {"order": ["2", "1", "3"]}),
    "all-of": ("fixed-sequence", {"order": ["both", "3"], "all_of": {"both": ["1", "2"]}}),
    "fallback": ("fallback", {"order": ["2", "3", "1"], "levels": {"2": 0.03, "1": 0.02}}),
    "gatekeeping": ("gatekeeping", {"kind": "parallel", "families": _PARALLEL}),
    "multiple-sequences": ("gatekeeping", {"kind": "multiple-sequence", "families": _SEQUENCES}),
    "weighted-holm": ("holm", {"weights": {"1": "2/3", "2": "1/3", "3": 0}}),
}


def _three(procedure, table, lab):
    return lab.open(plan_of(procedure, table, alpha=0.05), [0.011, 0.04, 0.3], ids=[1, 2, 3])


STORIES.update({name: partial(_three, *plan) for name, plan in _FAMILIES.items()})


@story
def small(lab):
    """The least that has data, for the forgeries of items."""
    return _three("holm", {}, lab)


@story
def small_dag(lab):
    return lab.open(plan_of("dag").with_edges([("1", "2"), ("2", "3")]), [0.011, 0.04, 0.3], ids=[1, 2, 3])


@story
def nothing_rejected(lab):
    return lab.open(plan_of("bh"), [0.7, 1.0])


@story
def sealed_bounds(lab):
    return lab.open(plan_of("holm", data={"p": "p"}), {"p": ["<0.001", "0.000", "0.031", ">0.5"]})


@story
def not_tested(lab):
    plan = plan_of("holm", data={"missing": "not-tested", "expect": ["a", "b", "c"]})
    return lab.open(plan, [0.01, np.nan, 0.3], ids=["a", "b", "c"])


_DECLARED = {
    "fisher": {"events": ["a", "b"], "sizes": [50, 50]},
    "binomial": {"successes": "a", "trials": 22},
    "rank-sum": {"statistic": "b", "sizes": [8, 9]},
    "t": {"statistic": "a", "df": 12},
}


def _declared(test, lab):
    counts = {"a": [20, 9, 4], "b": [5, 8, 30], "arm": ["x", "x", "y"]}
    return lab.open(plan_of("bh", data={"test": test, "where": {"arm": "x"}}), counts)


STORIES.update({f"declared-{n}": partial(_declared, {"name": n, **test}) for n, test in _DECLARED.items()})


def source_files(folder):
    """The table and the document that the story "from-files" names."""
    (data := folder / "data.csv").write_text(f"id,p\n{MARKUP},0.0012\nb,0.51\nc,\n")
    (document := folder / "analysis-plan.txt").write_text("The analysis plan.")
    return data, document


@story
def from_files(lab):
    """A study whose bundle names its files, and in which every text tries to be markup."""
    data, document = source_files(lab.folder)
    columns = {"id": "id", "p": "p", "missing": "drop"}
    plan = plan_of("holm", title=f"{MARKUP}\u202e", labels={"b": MARKUP}, data=columns)
    trial = Trial(lab, plan, documents=[document])
    trial.depositor.deposit(data)
    trial.auditor.note(f"{MARKUP}\n\u202e")
    trial.auditor.sign_off("reviewed")
    return trial.auditor


@story
def amended_graph(lab):
    study = lab.register(plan_of("dag").with_edges([("1", "2")]))
    study.amend(plan_of("dag").with_edges([("2", "1")]), "The edge ran the wrong way.")
    study.deposit([0.011, 0.04], ids=[1, 2])
    return study


@story
def reused(lab):
    lab.open(plan_of("holm"), simulate(seed=102))
    return lab.open(plan_of("bh"), simulate(seed=102))


@story
def reused_later(lab):
    first = lab.open(plan_of("holm"), simulate(seed=103))
    lab.open(plan_of("bh"), simulate(seed=103))
    return first


for _tell in ("superseded", "data_checks", "other_studies", "late_notes", "members_changed"):
    story(getattr(test_caveats, _tell))

# Trials with looks

TRIAL = trial_plan(committee=True, approvals=2, registry="NCT00000002")


def looks_of(name):
    """The looks of a successful trial, with p-values that are a little smaller and the story's own."""
    rng = np.random.default_rng(zlib.crc32(name.encode()))
    return [look | {"p": [float(f"{p * rng.uniform(0.9, 1):.4g}") for p in look["p"]]} for look in SUCCESS]


@story
def closed(lab):
    trial = Trial(lab, plan_of("holm", committee=True))
    trial.depositor.deposit([0.01, 0.6], look=1)
    return trial.auditor


@story
def released(lab):
    study = closed(lab)
    lab.seat("committee", study).recommend("release", "The data are clean.")
    return study


@story
def trial_without_committee(lab):
    return Trial(lab, trial_plan()).take(looks_of("without")[:1]).auditor


@story
def trial_declared_t(lab):
    """As written, 2.0 has the p-value 0.0229. It may be 1.95, which has 0.0257, so nothing is rejected."""
    data = {"id": "id", "test": {"name": "t", "statistic": "t", "df": 1000, "alternative": "greater"}}
    spending = {"a": {"looks": [1]}, "b": {"looks": [2]}}
    table = {"order": ["a", "b"], "looks": 2, "look_back": True, "spending": spending}
    study = lab.register(plan_of("fixed-sequence", table, alpha=0.025, data=data))
    for look, name in enumerate("ab", 1):
        study.deposit({"id": [name], "t": ["2.0"]}, look=look)
    return study


@story
def trial_stopped(lab):
    return Trial(lab, trial_plan(committee=True)).take(FAILURE[:2], "continue", "stop").auditor


@story
def trial_interim(lab, registry="NCT00000003"):
    """Amended and approved. The first look was kept closed, the second released, and the third is closed."""
    trial = Trial(lab, with_keys(TRIAL, alpha=0.05, registry=registry))
    trial.custodian.amend(with_keys(TRIAL, registry=registry), "The level is one-sided.")
    trial.auditor.approve()
    trial.committee.approve()
    return trial.take(looks_of(registry), "continue", "release").auditor


@story
def trial_concluded(lab):
    study = trial_interim(lab, TRIAL.oversight.registry)
    lab.seat("committee", study).recommend("release", "The last look is in.")
    return study


@story
def trial_abandoned(lab):
    study = trial_interim(lab, "NCT00000004")
    lab.seat("custodian", study).abandon("The supply of the drug ended.")
    return study


@story
def successor(lab):
    """It supersedes a study, and has no data yet."""
    old = lab.register(plan := with_keys(TRIAL, registry="NCT00000005"))
    old.abandon("The database was wrong.")
    return lab.client("custodian").register(plan, supersedes=old.id, reason="The database is corrected.")


@story
def joined(lab):
    """One code is withdrawn, one expires, and by the third a member joins the committee after a look."""
    trial = Trial(lab, trial_plan(committee=True))
    trial.custodian.invite_by_code("committee-3", "committee", days=1e-9)
    trial.custodian.invite_by_code("committee-4", "committee")
    trial.custodian.remove("committee-4")
    trial.take(looks_of("joined")[:1])
    seat = lab.join("committee-2", trial.custodian.invite_by_code("committee-2", "committee"))
    seat.recommend("stop", "As the charter says.")
    return seat


@story
def reclaimed(lab):
    """Its custodian loses one key before the deposit, and three more after the conclusion."""
    lab.store().enrol(lab.who("key-0").person)
    study = lab.client("key-0").register(plan_of("holm"))
    for number in range(1, 5):
        (client := lab.replace_key(f"key-{number - 1}", f"key-{number}")).reclaim(study.id)
        if number == 1:
            client.study(study.id).deposit(_p_values("reclaimed"))
    return client.study(study.id)


@story
def well_run(lab):
    """A trial whose plan the witness saw before its first look, and which therefore has no caveat."""
    labels = {"OS": "Overall survival", "PFS": "Progression-free survival", "ORR": "Response rate"}
    trial = Trial(lab, trial_plan(committee=True, approvals=1, registry="NCT00000006", labels=labels))
    trial.auditor.approve()
    lab.bundle(trial.custodian)  # which waits for the witness
    time.sleep(1.1)  # a cosignature's time is in whole seconds
    return trial.take(looks_of("well-run"), "continue", "continue", "release").custodian


@story
def trial_halted(lab):
    """This halts every other study that is under way in `lab`, so it comes last."""
    study = trial_interim(lab, "NCT00000007")
    rollback.halt(lab.store(), now(), "its operator restored a backup")
    return study
