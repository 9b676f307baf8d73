import math
import struct
import subprocess
import sys
import zipfile

import pytest

from pescrow import verify
from pescrow.audit.bundle import frame, read_bundle, unframe, write_bundle
from pescrow.audit.verifier import verify_members
from pescrow.errors import NewerFormat, Unreadable
from pescrow.record.keys import LogKey
from pescrow.v1 import log_pb2 as pb
from pescrow_server import outcomes
from tests.forgery import Forgery
from tests.lab import IFWER, MIRROR, simulate
from tests.processes import capped

both = pytest.mark.parametrize("plan", [IFWER, MIRROR], ids=lambda plan: plan.procedure)


def concluded(lab, plan=IFWER, **simulation):
    study = lab.open(plan, simulate(plan, **simulation))
    seat = lab.seat("analyst", study)
    seat.run("largest-g", share=0.1)
    seat.run("largest-g")
    return seat


@pytest.mark.parametrize("values", [[math.inf], [0.5, math.nan], [-math.inf, 0.5]])
def test_an_unmasked_value_must_be_finite_in_a_list_of_any_length(lab, values):
    seat = lab.seat("analyst", lab.open())
    seat.unmask(range(len(values)))
    forgery = Forgery(lab, seat)
    selected = next(entry.selected for entry in forgery.entries if entry.HasField("selected"))
    selected.values = struct.pack(f"<{len(values)}d", *values)
    assert "is not a number" in verify_members(forgery.signed(), lab.key).failure.detail


@both
def test_a_server_that_releases_a_wrong_g_is_caught(lab, plan, monkeypatch):
    honest = outcomes.hold

    def hold(*arguments):
        escrow = honest(*arguments)
        escrow.split.g[0] /= 2
        return escrow

    monkeypatch.setattr(outcomes, "hold", hold)
    assert verify(lab.bundle(concluded(lab, plan)), lab.key).failure.check == "view"


def test_an_operator_alone_cannot_forge_or_replay_a_command(lab):
    study = concluded(lab)
    forgery = Forgery(lab, study)
    assert forgery.verdict(collude=False).certified
    forgery.commands[-1].select.reason = "put in the analyst's mouth"
    forgery.entries[-1].command.body = forgery.commands[-1].SerializeToString()
    assert forgery.verdict(collude=False).failure.check == "author"

    study.note("once")
    forgery = Forgery(lab, study)
    forgery.entries.append(pb.Entry.FromString(forgery.entries[-1].SerializeToString()))
    forgery.commands.append(forgery.commands[-1])
    assert "already applied" in forgery.verdict(collude=False).failure.detail

    forgery = Forgery(lab, study)
    forgery.entries[0].time -= 10**9
    assert "different history" in forgery.verdict(collude=False).failure.detail


def test_reordered_spliced_and_cut_logs_fail(lab):
    study = concluded(lab)
    study.note("a reservation that someone might want gone")
    members = read_bundle(lab.bundle(study))
    other = read_bundle(lab.bundle(concluded(lab, seed=1)))
    log, foreign = list(unframe(members["log"])), list(unframe(other["log"]))

    def check(entries):
        return verify_members(members | {"log": frame(entries)}, lab.key).failure.check

    assert verify_members(members, lab.key).certified
    for at in range(len(log) - 1):
        assert check([*log[:at], log[at + 1], log[at], *log[at + 2 :]]) == "chain"
        assert check([*log[:at], foreign[at], *log[at + 1 :]]) == "chain"
        assert check([*log[:at], *log[at + 1 :]]) == "chain"
    for length in range(len(log)):
        assert check(log[:length]) == "seal"
    for name in members:
        assert verify_members(members | {name: other[name]}, lab.key).status == "failed"
        assert verify_members({n: m for n, m in members.items() if n != name}, lab.key).status == "failed"
    assert verify_members(members | {"log.pub": b""}, lab.key).failure.check == "members"
    assert (
        verify_members(members, LogKey(lab.key.name, lab.who("stranger").person.key)).failure.check == "seal"
    )


def test_every_single_byte_change_fails(lab):
    study = lab.client("custodian").register(IFWER, self_run=True)
    study.deposit([0.001, 0.31, 0.52, 0.93])
    study.run("largest-g")
    study.sign_off("authored")
    members = read_bundle(lab.bundle(study))
    assert "self-run" in verify_members(members, lab.key).sentence
    for name, data in members.items():
        for at in range(len(data)):
            altered = data[:at] + bytes([data[at] ^ (1 << at % 8)]) + data[at + 1 :]
            assert verify_members(members | {name: altered}, lab.key).status == "failed", (name, at)


def write_zip(path, members):
    with zipfile.ZipFile(path, "w") as archive:
        for name, data in members.items():
            archive.writestr(name, data)
    return path


def test_every_change_to_the_format_member_is_refused(tmp_path):
    mark, log = b"pescrow bundle 2\n", frame([pb.Signed(body=pb.Entry(format=2).SerializeToString())])
    assert read_bundle(write_zip(tmp_path / "b.zip", {"format": mark, "log": log})) == {"log": log}
    for at in range(len(mark)):
        for byte in set(range(256)) - {mark[at]}:
            write_zip(tmp_path / "b.zip", {"format": mark[:at] + bytes([byte]) + mark[at + 1 :], "log": log})
            with pytest.raises(Unreadable):
                read_bundle(tmp_path / "b.zip")


@pytest.mark.skipif(sys.platform != "linux", reason="the memory cap is Linux's")
def test_bombs_and_oversized_lengths_are_refused_under_a_memory_cap(lab):
    path, members = lab.folder / "bad.zip", read_bundle(lab.bundle(concluded(lab)))

    def verdict():
        command = [*capped(400 * 2**20), "verify", path, "--key", lab.home / "log.pub"]
        done = subprocess.run(command, capture_output=True, text=True)
        assert "Traceback" not in done.stderr
        return done.returncode, done.stdout + done.stderr

    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
        archive.writestr("format", "pescrow bundle 1\n")
        with archive.open("log", "w") as member:
            for _ in range(512):
                member.write(bytes(2**20))
    assert "unpacks to more than" in verdict()[1]
    path.write_bytes(path.read_bytes().replace(struct.pack("<I", 2**29), struct.pack("<I", 2**10)))
    assert verdict()[0] == 2  # it lies about its size
    write_bundle(path, members | {"log": b"\xff" * 4 + members["log"][4:]})
    code, said = verdict()
    assert (code, "runs past the end" in said) == (1, True)


def test_an_unfinished_study_is_intact_and_not_certified(lab):
    study = lab.open()
    assert verify(lab.bundle(study), lab.key).status == "intact"
    study.abandon("wrong cohort")
    verdict = verify(lab.bundle(study), lab.key)
    assert (verdict.status, verdict.certified) == ("intact", False)
    assert "wrong cohort" in verdict.sentence
    assert set(read_bundle(lab.folder / "bundle.zip")) == {"log", "seal", "ledger"}


@pytest.mark.parametrize(
    ("members", "error", "cause"),
    [
        ({"format": b"pescrow bundle 3\n"}, NewerFormat, "Upgrade"),
        ({"format": b"pescrow bundle 1\n\n"}, Unreadable, "not a pescrow bundle"),
        ({"log": b""}, Unreadable, "not a pescrow bundle"),
        ({"format": b"pescrow bundle 1\n", "log": bytes(2**25)}, Unreadable, "unpacks to more"),
    ],
)
def test_what_is_no_bundle_is_unreadable(tmp_path, members, error, cause):
    with zipfile.ZipFile(tmp_path / "b.zip", "w", zipfile.ZIP_DEFLATED) as archive:
        for name, data in members.items():
            archive.writestr(name, data)
    with pytest.raises(error, match=cause):
        read_bundle(tmp_path / "b.zip")
