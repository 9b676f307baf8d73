"""The second verifier's modules, run under Node, give the verdicts of `pescrow verify`."""

import shutil
import struct
import zipfile
from dataclasses import replace

import pytest

from pescrow import Plan, verify
from pescrow.audit.bundle import read_bundle, write_bundle
from pescrow.audit.steps import checks_made
from pescrow.record.packing import unpack
from tests.browser.drivers import Case, assert_agrees, check_ids, in_node, needs_node
from tests.conformance.forgeries import FORGED
from tests.conformance.sets import SETS, expected
from tests.conformance.stories import PAIR, STORIES, plan_of, source_files, witnessed_lab
from tests.conformance.test_sets import each_set
from tests.forgery import Forgery

pytestmark = [needs_node, pytest.mark.filterwarnings("ignore::pescrow.errors.Notice")]


def agreed(cases):
    verdicts = in_node(cases)
    for verdict, case in zip(verdicts, cases, strict=True):
        assert_agrees(verdict, case)
    return verdicts


def forged(lab, study, edit, name):
    edit(forgery := Forgery(lab, study))
    write_bundle(path := lab.folder / f"{name}.zip", forgery.signed())
    return Case(path, lab.home / "log.pub")


@each_set
def test_the_conformance_sets(folder):
    """The forgeries of the newest set are tried in tests/conformance/test_checks.py."""
    names = [name for name in expected(folder) if folder != SETS[-1] or name not in FORGED]
    agreed([Case(folder / name, folder / "log.pub", (folder / "witness.pub",)) for name in names])


def test_honest_studies_as_the_service_writes_them_today(tmp_path):
    names, cases = list(STORIES), []
    for at in range(0, len(names), 10):  # a service compares each deposit with all of its earlier ones
        with witnessed_lab(tmp_path / str(at)) as lab:
            for name in names[at : at + 10]:
                cases.append(Case(STORIES[name](lab).export(tmp_path / f"{name}.zip"), lab.home / "log.pub"))
    verdicts = dict(zip(names, agreed(cases), strict=True))
    partly = [name for name in verdicts if verdicts[name]["status"] == "partly-checked"]
    assert partly == ["dag-simulated", "parametric-group"]
    assert len(unpack(read_bundle(tmp_path / "withheld.zip")["result"])["detail/withheld"])


def test_a_signed_plan_is_compared_with_its_defaults_filled_in(lab):
    study = lab.open(plan_of("graphical", PAIR), [0.01, 0.3], ids=[1, 2])

    def signed_as(text, logged=None):
        def edit(forgery):
            forgery.commands[0].register.plan = text
            forgery.entries[0].registered.plan = logged or forgery.entries[0].registered.plan
            forgery.sign_registration()

        return forged(lab, study, edit, str(len(list(lab.folder.glob("*.zip")))))

    short = """format = 2 # the newest
        procedure = 'graphical'
        alpha = "1 / 5"
        graphical.weights = { 1 = 5e-1, "2" = "0.50" }
        [graphical.transitions]
        1.2 = "2/2"
        2.1 = 0x1"""
    newer = [short.replace("'graphical'", "'later'"), f"later = 1\n{short}", short.replace("= 2 #", "= 3 #")]
    invalid = [short.replace("5e-1", "0.6"), short.replace("= 2 #", "= 1 #"), f"alpha = 0.2\n{short}"]
    invalid.append(f"sided = 'one'\ndata.scale = 'z'\n{short}")
    cases = [signed_as(short), signed_as(short, short), signed_as(short.replace("1 / 5", "1/4"))]
    verdicts = agreed([*cases, *(signed_as(text, text) for text in (*newer, *invalid))])
    statuses = [verdict["status"] for verdict in verdicts]
    assert statuses == ["certified", "certified", "failed", *["unreadable"] * 3, *["failed"] * 4]


def test_every_change_of_one_byte_fails_the_same_check(studies, tmp_path):
    members, cases = read_bundle(studies["small-dag"].bundle), []
    for name, data in members.items():
        for at in range(0, len(data), 41):
            altered = data[:at] + bytes([data[at] ^ (1 << at % 8)]) + data[at + 1 :]
            with zipfile.ZipFile(path := tmp_path / f"{name}-{at}.zip", "w") as archive:
                for member, content in {"format": b"pescrow bundle 2\n", **members, name: altered}.items():
                    archive.writestr(member, content)
            cases.append(replace(studies["small-dag"], bundle=path))
    assert {verdict["status"] for verdict in agreed(cases)} <= {"failed", "unreadable"}


def test_a_bundle_that_was_zipped_again_or_damaged_on_its_way(studies, tmp_path):
    good = studies["ifwer"]
    members = {"format": b"pescrow bundle 2\n", **read_bundle(good.bundle)}

    def zipped(name, contents, method=zipfile.ZIP_DEFLATED):
        with zipfile.ZipFile(path := tmp_path / name, "w", method) as archive:
            archive.comment = b"A comment."
            for member, data in contents.items():
                with archive.open(member, "w", force_zip64=True) as file:
                    file.write(data)
        return path

    def changed(name, data):
        (path := tmp_path / name).write_bytes(data)
        return path

    whole = good.bundle.read_bytes()
    litter = {".DS_Store": b"1", "__MACOSX/._log": b"2", "Thumbs.db": b"3"}
    bomb = zipped("bomb", members | {"log": bytes(2**25)})
    paths = [
        zipped("littered", members | litter),
        zipped("stray", members | {"notes.txt": b""}),
        zipped("folder", {f"study/{name}": data for name, data in members.items()}),
        zipped("bzip2", members, zipfile.ZIP_BZIP2),
        zipped("other-format", members | {"format": b"pescrow bundle 1\n"}),
        zipped("later-format", members | {"format": b"pescrow bundle 3\n"}),
        bomb,
        changed("lying-bomb", bomb.read_bytes().replace(struct.pack("<I", 2**25), struct.pack("<I", 2**10))),
        changed("cut", whole[:-30]),
        changed("flipped", whole[:500] + bytes([whole[500] ^ 1]) + whole[501:]),
        changed("empty", b""),
    ]
    verdicts = agreed([replace(good, bundle=path) for path in paths])
    assert [verdict["status"] for verdict in verdicts] == ["certified"] + ["unreadable"] * 10


def test_wrong_keys_and_quorums(studies):
    good = studies["well-run"]
    unwitnessed = replace(good, bundle=good.bundle.with_name("small.unwitnessed.zip"))
    cases = [
        replace(good, witnesses=good.witnesses * 2),
        replace(good, key=SETS[0] / "log.pub"),
        unwitnessed,
        replace(unwitnessed, quorum=0),
        replace(good, quorum=2),
        replace(good, key=good.witnesses[0]),
        replace(good, witnesses=(good.key,)),
    ]
    statuses = [verdict["status"] for verdict in agreed(cases)]
    assert statuses == ["certified", "failed", "failed", "certified", *["unreadable"] * 3]


def test_a_source_file_is_compared_by_its_hash(studies, tmp_path):
    case = studies["from-files"]
    data, document = source_files(tmp_path)
    (edited := tmp_path / "edited.csv").write_text(data.read_text().replace("0.51", "0.15"))
    renamed = shutil.copy(data, tmp_path / "renamed.csv")
    same, different, unnamed = in_node(
        [
            replace(case, sources=(renamed, document)),
            replace(case, sources=(edited,)),
            replace(studies["ifwer"], sources=(data,)),
        ]
    )
    assert (same["status"], different["failure"]["check"]) == ("certified", "data")
    assert "'renamed.csv' is the very file" in same["remarks"][1]
    assert "is the plan's document" in same["remarks"][2]
    assert "was NOT compared" in unnamed["remarks"][1]


def test_a_look_tests_the_upper_end_of_a_declared_t_test(lab):
    study = STORIES["trial-declared-t"](lab)
    assert study.result().p == pytest.approx([0.0257, 0.0257], abs=1e-4)
    assert not study.result().rejected.any()
    (verdict,) = agreed([Case(lab.bundle(study), lab.home / "log.pub")])
    assert verdict["status"] == "certified"


def test_a_replaced_document_fails_and_a_member_who_came_after_the_conclusion_is_marked(lab):
    first, current = lab.folder / "first.txt", lab.folder / "plan.txt"
    plan = Plan.from_toml('procedure = "holm"\nalpha = 0.05')
    for path in (first, current):
        path.write_text("The first version.")
    study = lab.client("custodian").register(plan, documents=[current])
    current.write_text("The second version.")
    study.amend(plan, "A correction.", documents=[current])
    study.deposit([0.01, 0.5])
    study.invite(lab.who("latecomer").person, "depositor")
    case = Case(lab.bundle(study), lab.home / "log.pub")
    old, new = in_node([replace(case, sources=(path,)) for path in (first, current)])
    for verdict, path in ((old, first), (new, current)):
        assert verdict["status"] == verify(case.bundle, case.key, documents=path).status
    assert (old["failure"]["check"], new["status"]) == ("document", "certified")
    assert [name for name, _ in new["fingerprints"] if name.startswith("Key of")] == [
        "Key of custodian (custodian)",
        "Key of latecomer (depositor, since after the conclusion)",
    ]


def test_each_check_has_an_id_of_its_own_under_a_name_of_the_first_verifier():
    ids = check_ids()
    assert len(set(ids)) == len(ids)
    assert {each.partition("/")[0] for each in ids} == {*checks_made(replayed=True), "data", "document"}
