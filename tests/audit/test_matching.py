"""A bundle is tied to its file, its list of rejections and its documents."""

import hashlib
import json
import shutil
import zipfile
from pathlib import Path

import pandas as pd
import pytest
from click.testing import CliRunner

import pescrow
from pescrow import Plan, verify
from pescrow.audit.certificate import render
from pescrow.cli import main
from pescrow.errors import NewerFormat, SetupError, Unreadable
from pescrow.record.status import describe
from pescrow.v1 import log_pb2 as pb
from tests.forgery import Forgery
from tests.lab import IFWER, simulate
from tests.trial import FAILURE, SUCCESS, Trial, trial_plan

pytestmark = pytest.mark.filterwarnings("ignore::pescrow.errors.Notice")
PLAN = Plan.from_toml(
    'procedure = "holm"\nalpha = 0.05\n'
    '[data]\np = "p"\nid = "endpoint"\nmissing = "drop"\nwhere = {arm = "high"}\ncovariates = ["n"]'
)
TABLE = """endpoint,arm,n,p
OS,high,200,<0.001
OS,low,200,0.2
PFS,high,200,0.012
Pain,high,180,
QoL,high,150,0.41
Source: the locked database of 1 March.
"""


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    folder = tmp_path_factory.mktemp("matching")
    (folder / "results.csv").write_text(TABLE)
    pescrow.run(folder / "results.csv", PLAN, folder)
    return folder


def verified(study, **files):
    return verify(study / "bundle.zip", study / "log.pub", **files)


def written(tmp_path, text):
    (tmp_path / "given.csv").write_text(text)
    return tmp_path / "given.csv"


def test_the_deposit_names_its_file_and_each_row_that_was_left_out_but_the_log_does_not(study):
    verdict, sha256 = verified(study), hashlib.sha256(TABLE.encode()).hexdigest()
    origin = verdict.result.deposit.origin
    assert (origin.file, origin.sha256) == ("results.csv", sha256)
    assert ["arm" in origin.reasons[at] for at in origin.left_out] == [True, False]
    assert origin.skipped == ("Source: the locked database of 1 March.",)
    assert "1 row for a missing p-value. The reader passed over 1 line" in verdict.caveats[0].text
    log = zipfile.ZipFile(study / "bundle.zip").read("log")
    assert not any(secret in log for secret in (b"results.csv", sha256.encode(), bytes.fromhex(sha256)))


def test_the_very_file_matches_and_so_does_one_that_was_saved_again(study, tmp_path):
    verdict = verified(study, data=study / "results.csv", rejected=study / "rejected.csv")
    assert ["very file of the deposit" in verdict.matches[0], "2 rejections" in verdict.matches[1]] == [
        True,
        True,
    ]
    again = verified(study, data=written(tmp_path, TABLE.replace(",", ";")))
    assert (again.status, "does not name this very file" in again.matches[0]) == ("certified", True)


@pytest.mark.parametrize(
    ("old", "new", "difference"),
    [
        (
            "PFS,high,200,0.012\nPain,high,180,\nQoL",
            "QoL,high,200,0.012\nPain,high,180,\nPFS",
            "in row 3, the id is 'QoL'",
        ),
        ("0.012", "0.021", "in row 3, the value of 'p' is '0.021', and in the bundle it is '0.012'"),
        ("<0.001", "0.001", "in row 1, the sign before 'p' is '='"),
        ("150", "151", "in row 5, the covariate 'n' is '151', and"),
        ("150", "", "the covariate 'n' is blank, and"),
        ("0.41", "", "leaves out its row 5, which the deposit holds"),
        ("180,", "180,0.9", "tests its row 4, which the deposit left out"),
        ("Source", "Fatigue,high,90,0.7\nSource", "it has 6 rows"),
        ("endpoint", "name", "cannot be read by the plan"),
    ],
)
def test_another_table_fails_with_its_first_difference(study, tmp_path, old, new, difference):
    verdict = verified(study, data=written(tmp_path, TABLE.replace(old, new)))
    assert (verdict.status, verdict.failure.check) == ("failed", "data")
    assert difference in verdict.failure.detail
    assert "same places" not in verdict.failure.detail
    assert str(verdict.failure).startswith("The comparison with your file failed the check 'data'")


@pytest.mark.parametrize("order", [(5, 2, 3, 4, 1), (4, 3, 2, 1, 5), (2, 1, 3, 4, 5)])
def test_a_table_that_was_only_sorted_fails_and_is_named_as_such(study, tmp_path, order):
    lines = TABLE.splitlines()
    verdict = verified(study, data=written(tmp_path, "\n".join(lines[at] for at in (0, *order))))
    assert (verdict.status, verdict.failure.check) == ("failed", "data")
    assert "has the tested rows of the deposit, but not in the same places" in verdict.failure.detail


@pytest.mark.parametrize(
    ("change", "difference"),
    [
        (lambda lines: lines[:-1], "lacks the rejection 'PFS'"),
        (lambda lines: [*lines, lines[-1].replace("PFS", "QoL")], "'QoL' although it is not a rejection"),
        (lambda lines: [line.replace("0.001", "0.002") for line in lines[:-1]], "lacks the rejection 'PFS'"),
        (lambda lines: [*lines, lines[-1]], "lists 'PFS' more than once"),
        (
            lambda lines: [line.replace("0.024", "0.0024") for line in lines],
            "'0.0024' for 'PFS' in the column",
        ),
    ],
)
def test_another_list_of_rejections_fails(study, tmp_path, change, difference):
    given = written(tmp_path, "\n".join(change((study / "rejected.csv").read_text().splitlines())))
    flags = ["--key", str(study / "log.pub"), "--rejected", str(given), "--json"]
    done = CliRunner().invoke(main, ["verify", str(study / "bundle.zip"), *flags])
    assert done.exit_code == 1
    assert difference in json.loads(done.stdout)["failure"]["detail"]


def test_a_list_of_rejections_says_which_of_its_columns_were_compared(study, tmp_path):
    verdict = verified(study, rejected=written(tmp_path, "id,score\nOS,1\nPFS,2\n"))
    assert verdict.matches[0].endswith("The comparison covered its column 'id'.")


def test_a_new_order_in_one_look_does_not_hide_a_changed_value_in_another(tmp_path):
    table = pd.concat((pd.DataFrame(t).assign(look=k) for k, t in enumerate(FAILURE, 1)), ignore_index=True)
    table.to_csv(path := tmp_path / "looks.csv", index=False)
    pescrow.run(path, trial_plan(), tmp_path)
    table[table["look"] == 1][::-1].drop(columns="look").to_csv(path, index=False)
    assert "rows of look 1, but not in the same places" in verified(tmp_path, data=path).failure.detail
    table[::-1].to_csv(path, index=False)
    assert "rows of looks 1 and 2, but not in the same" in verified(tmp_path, data=path).failure.detail
    table.loc[len(table) - 1, "p"] = 0.9
    table[::-1].to_csv(path, index=False)
    assert "is not look 3" in verified(tmp_path, data=path).failure.detail


def test_a_trials_files_match_their_own_looks_and_only_the_current_document_matches(lab, monkeypatch):
    monkeypatch.chdir(lab.folder)
    for name in ("sap.pdf", "old.pdf"):
        Path(name).write_text("first")
    trial = Trial(lab, trial_plan(), documents=["sap.pdf"])
    Path("sap.pdf").write_text("second")
    trial.custodian.amend(trial_plan(), "A typing error.", documents=["sap.pdf"])
    for look, table in enumerate(SUCCESS, 1):
        pd.DataFrame(table).to_csv(f"{look}.csv", index=False)
    pd.concat(pd.DataFrame(t).assign(look=k) for k, t in enumerate(SUCCESS, 1)).to_csv("all.csv", index=False)
    bundle = lab.bundle(trial.take(["1.csv", "2.csv"]).custodian)
    matches = verify(bundle, lab.key, data=["2.csv", "1.csv", "all.csv"], documents=["sap.pdf"]).matches
    for match, words in zip(
        matches,
        ("document", "file of look 2 (the study has 2 looks)", "file of look 1", "of looks 1 and 2."),
        strict=True,
    ):
        assert words in match
    assert verify(bundle, lab.key, data="3.csv").failure.check == "data"
    pd.DataFrame(SUCCESS[1]).assign(p=0.777, events=333).to_csv("changed.csv", index=False)
    assert (
        "is not look 2: in row 1, the value of 'p'"
        in verify(bundle, lab.key, data="changed.csv").failure.detail
    )
    assert "an amendment replaced" in verify(bundle, lab.key, documents=["old.pdf"]).failure.detail
    assert verify(bundle, lab.key, documents=["1.csv"]).failure.check == "document"


@pytest.mark.parametrize(
    ("added", "fine"),
    [([".DS_Store", "__MACOSX/", "__MACOSX/._log", "Thumbs.db"], True), (["log.pub"], False), ([], False)],
)
def test_a_bundle_that_a_file_manager_zipped_again_is_fine_or_unreadable(study, tmp_path, added, fine):
    shutil.unpack_archive(study / "bundle.zip", tmp_path / "bundle")
    with zipfile.ZipFile(tmp_path / "again.zip", "w", zipfile.ZIP_DEFLATED) as archive:
        for path in (tmp_path / "bundle").iterdir():
            archive.write(path, path.name if added else f"bundle/{path.name}")
        for name in added:
            archive.writestr(name, b"")
    if fine:
        assert verify(tmp_path / "again.zip", study / "log.pub").certified
    else:
        with pytest.raises(Unreadable):
            verify(tmp_path / "again.zip", study / "log.pub")


def test_a_signed_action_or_setting_of_a_later_release_is_newer_and_no_damage(lab):
    forgery = Forgery(lab, lab.register())
    forgery.add("custodian", pb.Entry())
    assert forgery.verdict().failure.check == "right"  # it has no action at all
    forgery.commands[-1].MergeFromString(b"\xfa\x07\x00")  # an empty message in field 127
    with pytest.raises(NewerFormat, match="action that this release does not know"):
        forgery.verdict()
    for text in ('procedure = "knockoffs"\nalpha = 0.1', 'procedure = "holm"\nalpha = 0.1\nfutility = true'):
        forgery, text = Forgery(lab, lab.register()), f"format = 2\n{text}"
        forgery.add(
            "custodian", pb.Entry(amended=pb.Amended(plan=text)), amend=pb.Amend(plan=text, reason="x")
        )
        with pytest.raises(NewerFormat, match="Unknown"):
            forgery.verdict()


def test_the_log_marks_an_analysts_own_function_whatever_its_name(lab):
    def auto(view):
        return view.masked.nonzero()[0][:1]

    seat = lab.seat("analyst", lab.open(IFWER, simulate()))
    seat.run(auto, share=0.001)
    seat.run("mixture", settings={"score": lambda view: -view.g}, share=0.001)
    seat.run("auto", share=0.001)
    selections = [event for event in seat.log() if event.action == "select"]
    assert [(e.command.select.strategy, "own code" in describe(e)) for e in selections] == [
        ("auto", True),
        ("mixture", True),
        ("auto", False),
    ]


@pytest.mark.parametrize("argument", ["data", "rejected", "documents", "witnesses"])
@pytest.mark.parametrize("name", ["mistyped.csv", "."])
def test_a_file_that_cannot_be_opened_says_nothing_against_the_study(study, tmp_path, argument, name):
    for path in (tmp_path / name, str(tmp_path / name)):
        with pytest.raises(SetupError, match=f"Cannot read .*{tmp_path.name}.* Check the path"):
            verified(study, **{argument: path})


def test_a_signed_verdict_is_not_compared_with_a_bundle_that_is_missing(study, tmp_path):
    auditor = pescrow.Identity.generate("auditor")
    pescrow.sign_verdict(verified(study), auditor, tmp_path / "verdict.json")
    with pytest.raises(SetupError, match="Cannot read the bundle"):
        pescrow.check_verdict(tmp_path / "verdict.json", auditor.person, tmp_path / "mistyped.zip")


def test_the_verdict_of_a_run_is_the_verdict_on_the_file_that_it_wrote(tmp_path):
    """A run replays its bundle from memory while the file is being written."""
    (tmp_path / "results.csv").write_text(TABLE)
    own = pescrow.run(tmp_path / "results.csv", PLAN, tmp_path)
    again = verify(tmp_path / "bundle.zip", tmp_path / "log.pub")
    assert own.bundle_sha256 == hashlib.sha256((tmp_path / "bundle.zip").read_bytes()).hexdigest()
    assert render(again) == (tmp_path / "certificate.html").read_text()
