"""Questions on a real pseudo-terminal, and Ctrl-C as a real signal."""

import os
import pty
import select
import signal
import subprocess
import sys
from contextlib import contextmanager, suppress
from pathlib import Path

import pytest
from click.testing import CliRunner

from pescrow import Plan, self_run
from pescrow.cli import main
from pescrow.sdk.journal import Journal
from tests.lab import eventually, simulate
from tests.processes import PESCROW, pescrow

DATA = '[data]\nid = "gene"\np = "p"\ncovariates = ["depth"]\n'
PLAN = f'title = "Liver"\nprocedure = "ifwer"\nalpha = 0.2\n{DATA}'
STALLING = """
import pathlib, time

def stall(view):
    if view.masked.all():
        return view.g.argsort()[-7:]
    pathlib.Path("stalled").touch()
    while True:
        time.sleep(0.05)
"""
# Takes the terminal as its own, as a shell does, and heeds Ctrl-C even if the test run was told to ignore it.
SHELL = """
import fcntl, os, signal, subprocess, sys, termios
os.setsid()
fcntl.ioctl(0, termios.TIOCSCTTY, 0)
signal.signal(signal.SIGINT, signal.SIG_DFL)
if sys.argv[1] == "background":
    sys.exit(subprocess.run(sys.argv[2:], process_group=0).returncode)
os.execv(sys.argv[2], sys.argv[2:])
"""
CTRL_C = "\x03"  # the terminal turns it into SIGINT


class Terminal:
    def __init__(self, process, descriptor):
        self.process, self.descriptor, self.screen = process, descriptor, ""

    def read(self):
        assert select.select([self.descriptor], [], [], 120)[0], f"Nothing follows: {self.screen}"
        with suppress(OSError):  # the last process has left the terminal
            data = os.read(self.descriptor, 65536)
            self.screen += data.decode(errors="replace")
            return bool(data)
        return False

    def expect(self, words):
        while words not in self.screen:
            assert self.read(), self.screen

    def type(self, keys):
        # Python misses a signal that comes between its printing a prompt and its starting to wait.
        status = Path(f"/proc/{self.process.pid}/status")
        eventually(lambda: "(sleeping)" in status.read_text())
        os.write(self.descriptor, keys.encode())

    def finish(self):
        while self.read():
            pass
        assert "Traceback" not in self.screen
        return self.process.wait(300)


@contextmanager
def terminal(*arguments, job="foreground", **streams):
    ours, theirs = pty.openpty()
    command = [sys.executable, "-c", SHELL, job, *PESCROW, *map(str, arguments)]
    with subprocess.Popen(
        command, **{"stdin": theirs, "stdout": theirs, "stderr": theirs} | streams
    ) as process:
        os.close(theirs)
        try:
            yield Terminal(process, ours)
        finally:
            process.kill()
            os.close(ours)


@pytest.fixture
def study(lab, monkeypatch):
    """A study that waits for data.csv. Commands act as its analyst, unless they name another identity."""
    monkeypatch.chdir(lab.folder)
    rows = (f"gene-{at},{p},{at % 17},kept-at-home" for at, p in enumerate(simulate()))
    Path("data.csv").write_text("\n".join(["gene,p,depth,secret", *rows, ""]))
    Path("stalling.py").write_text(STALLING)
    for name in ("custodian", "analyst", "auditor"):
        lab.who(name).save(name)
    for name, value in {
        "SERVER": lab.address,
        "LOG_KEY": lab.home / "log.pub",
        "IDENTITY": "analyst",
    }.items():
        monkeypatch.setenv(f"PESCROW_{name}", str(value))
    return lab.register(Plan.from_toml(PLAN))


def deposit(study, *more):
    return ["deposit", study.id, "data.csv", "--identity", "custodian", *more]


def analyze(study, *more):
    return ["analyze", study.id, "--strategy", "largest-g", *more]


@pytest.mark.parametrize("answer", ["\n", CTRL_C])
def test_a_deposit_is_shown_first_and_needs_a_yes(study, answer):
    with terminal(*deposit(study)) as shown:
        shown.expect("Deposit? [y/N]")
        shown.type(answer)
        assert shown.finish() == 1
    for words in ("'Liver'", "Rows: 200", "Analysts will see the ids, the covariate 'depth', and a masked"):
        assert words in shown.screen
    assert "Nothing was deposited." in shown.screen
    assert not any(text in shown.screen for text in ("secret", f"{simulate()[0]:.4f}"[:-1]))
    assert study.status().phase == "registered"


def test_what_is_deposited_after_a_yes_is_what_was_shown(study):
    with terminal(*deposit(study)) as shown:
        shown.expect("[y/N]")
        Path("data.csv").write_text("gene,p,depth\na,0.5,1\n")
        shown.type("y\n")
        assert shown.finish() == 0
    assert study.status().hypotheses == 200


@pytest.mark.parametrize(
    ("top", "words"),
    [("", "all other members will at once see"), ("committee = true", "only once the committee releases")],
)
def test_a_sealed_deposit_says_who_sees_the_p_values(study, lab, top, words):
    sealed = lab.register(Plan.from_toml(f'procedure = "holm"\nalpha = 0.2\n{top}\n{DATA}'))
    if top:
        sealed.invite(lab.who("committee").person, "committee")
    with terminal(*deposit(sealed)) as shown:
        shown.expect("[y/N]")
    assert words in shown.screen


def test_analyze_says_that_it_ends_the_shared_study_and_needs_a_yes(study):
    study.deposit("data.csv")
    for answer, code, phase in (("n\n", 1, "open"), ("y\n", 0, "concluded")):
        assert study.status().unmasked == 0
        with terminal(*analyze(study)) as shown:
            shown.expect("[y/N]")
            shown.type(answer)
            assert shown.finish() == code
        assert "will run this shared study to its end" in shown.screen
        assert study.status().phase == phase


def test_no_question_comes_before_a_refusal(study):
    study.deposit("data.csv")
    for arguments, words in (
        (deposit(study), "already has its data"),
        (analyze(study, "--identity", "auditor"), "your role is auditor"),
        (analyze(study, "--set", "speed=1"), "no setting 'speed'"),
    ):
        with terminal(*arguments) as shown:
            assert shown.finish() == 1
        assert words in shown.screen


def test_yes_a_script_and_a_job_in_the_background_are_not_asked(study):
    with terminal(*deposit(study, "--yes")) as shown:
        assert shown.finish() == 0
    assert shown.screen.startswith("Rows deposited: 200; dropped: 0. The study is open.")
    for flags, how in (("--yes", {}), ("", {"stderr": subprocess.DEVNULL}), ("", {"job": "background"})):
        with terminal(*analyze(study, "--share", "0.01", *flags.split()), **how) as shown:
            assert shown.finish() == 0
        assert "Paused" in shown.screen
    done = pescrow(*analyze(study))
    assert (done.stdout.split()[0], done.stderr) == ("Concluded:", "")


def test_after_ctrl_c_analyze_says_what_is_unmasked_and_how_to_resume(study):
    study.deposit("data.csv")
    with terminal("analyze", study.id, "--strategy", "stalling:stall", "--yes") as shown:
        while not Path("stalled").exists():
            assert shown.read(), shown.screen  # the progress bar keeps drawing
        shown.process.send_signal(signal.SIGINT)
        assert shown.finish() == 1
    assert "So far 7 of 200 hypotheses are unmasked" in shown.screen
    assert f"To resume, run `pescrow analyze {study.id}`" in shown.screen
    assert "Concluded" in pescrow(*analyze(study)).stdout


@pytest.mark.parametrize(
    ("arguments", "stops_service", "words"),
    [
        (["run", "data.csv", "--plan", "plan.toml", "--out", "out"], False, "nothing was written"),
        (["analyze", "{study}", "--yes"], True, "Ask with `pescrow status"),
    ],
)
def test_ctrl_c_without_a_service_to_ask(study, lab, arguments, stops_service, words):
    study.deposit("data.csv")
    Path("plan.toml").write_text(PLAN)
    arguments = [each.format(study=study.id) for each in arguments]
    with (
        Path("errors").open("w") as errors,
        terminal(*arguments, "--strategy", "stalling:stall", stderr=errors) as shown,
    ):
        eventually(Path("stalled").exists, 300)
        if stops_service:
            lab.stop()
        shown.type(CTRL_C)
        assert shown.finish() == 1
    assert words in Path("errors").read_text()
    assert not Path("out").exists()


@pytest.mark.parametrize(
    ("writer", "lands", "words"),
    [
        (
            "write_certificate",
            False,
            "has bundle.zip and log.pub, but lacks rejected.csv and certificate.html.",
        ),
        ("write_certificate", True, "lacks rejected.csv."),
        ("write_rejected", True, "has all its files."),
    ],
)
def test_after_a_late_ctrl_c_run_names_the_files_that_are_missing(study, monkeypatch, writer, lands, words):
    real = getattr(self_run, writer)

    def interrupted(*arguments):
        if lands:
            real(*arguments)
        raise KeyboardInterrupt

    monkeypatch.setattr(self_run, writer, interrupted)
    Path("plan.toml").write_text(PLAN)
    done = CliRunner().invoke(main, ["run", "data.csv", "--plan", "plan.toml", "--out", "out"])
    assert (done.exit_code, words in done.stderr) == (1, True)


def test_leaving_the_workbench_says_what_is_unmasked(study, lab):
    study.deposit("data.csv")
    seat = lab.seat("analyst", study)
    seat.unmask(seat.view().g.argsort()[-3:])
    with terminal("explore", study.id, "--no-browser") as shown:
        shown.expect("Press Ctrl-C to stop.")
        shown.type(CTRL_C)
        assert shown.finish() == 0
    assert "So far 3 of 200 hypotheses are unmasked" in shown.screen


@pytest.mark.parametrize(("landed", "words"), [(False, "no such deposit"), (True, "has its deposit")])
def test_after_ctrl_c_deposit_says_whether_the_data_arrived(study, monkeypatch, landed, words):
    real = Journal.submit

    def interrupted(journal, *arguments):
        if landed:
            real(journal, *arguments)
        signal.raise_signal(signal.SIGINT)

    monkeypatch.setattr(Journal, "submit", interrupted)
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        done = CliRunner().invoke(main, deposit(study))
    finally:
        signal.signal(signal.SIGINT, before)
    assert (done.exit_code, words in done.stderr) == (1, True)
    assert study.status().phase == ("open" if landed else "registered")
