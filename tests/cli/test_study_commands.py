import csv
import json

import pytest
from click.testing import CliRunner

from pescrow.cli import main
from tests.processes import pescrow, serve

AIRWAY = """
procedure = "ifwer"
alpha = {alpha}
[ifwer]
p_star = {p_star}
[data]
p = "pvalue"
missing = "drop"
covariates = ["baseMean"]
"""
SMALL = 'procedure = "ifwer"\nalpha = 0.2\n[data]\nid = "id"\np = "p"\n'


def invoke(*arguments, **environment):
    return CliRunner().invoke(main, list(map(str, arguments)), env=environment, catch_exceptions=False)


def rejected(path):
    with path.open(newline="", encoding="utf-8-sig") as file:
        return [row["id"] for row in csv.DictReader(file)]


@pytest.mark.parametrize(
    ("alpha", "p_star", "count"),
    [
        (0.1, 0.05, 1544),
        (0.1, 0.01, 1528),
        (0.1, 0.005, 1541),
        (0.3, 0.15, 1740),
        (0.3, 0.03, 1730),
        (0.3, 0.015, 1732),
    ],
)
def test_airway_gives_the_outside_counts(reference, tmp_path, alpha, p_star, count):
    (plan := tmp_path / "plan.toml").write_text(AIRWAY.format(alpha=alpha, p_star=p_star))
    data, out = reference / "data" / "airway_deseq2.csv", tmp_path / "out"
    assert invoke("run", data, "--plan", plan, "--out", out, "--strategy", "largest-g").exit_code == 0
    checked = invoke("verify", out / "bundle.zip", "--key", out / "log.pub", "--json")
    report = json.loads(checked.stdout)
    assert (checked.exit_code, report["status"], report["self_run"]) == (0, "certified", True)
    assert report["rejections"] == count
    assert f"{count:,} of 33,469" in (out / "certificate.html").read_text()
    assert sorted(report["rejected"]) == sorted(rejected(out / "rejected.csv"))


def test_airway_with_separate_processes_and_keys_and_a_killed_server(reference, tmp_path):
    (tmp_path / "plan.toml").write_text(AIRWAY.format(alpha=0.1, p_star=0.05))
    for name in ("custodian", "analyst"):
        pescrow("keygen", "--name", f"{name}-1", "--out", name, "--no-passphrase", cwd=tmp_path)
    pescrow("init", "service", "--custodian", "custodian.pub", cwd=tmp_path)

    def acting(name, *arguments):
        settings = {"PESCROW_SERVER": address, "PESCROW_IDENTITY": name, "PESCROW_LOG_KEY": "service/log.pub"}
        return pescrow(*arguments, cwd=tmp_path, **settings).stdout

    with serve(tmp_path / "service") as (process, address):
        (study,) = acting("custodian", "register", "plan.toml").split()
        acting("custodian", "invite", study, "analyst.pub", "--role", "analyst")
        acting("custodian", "deposit", study, reference / "data" / "airway_deseq2.csv")
        assert "Paused" in acting("analyst", "analyze", study, "--strategy", "largest-g", "--share", "0.5")
        acting("analyst", "export", study, "--out", "early.zip")
        process.kill()
    with serve(tmp_path / "service") as (process, address):
        assert "1,544 of 33,469" in acting("analyst", "analyze", study, "--strategy", "largest-g")
        acting("analyst", "export", study, "--out", "bundle.zip")
    key = ["--key", "service/log.pub"]
    verdict = pescrow("verify", "bundle.zip", *key, cwd=tmp_path).stdout
    assert verdict.startswith("CERTIFIED")
    assert "self-run" not in verdict
    pescrow("verify", "early.zip", *key, cwd=tmp_path, code=3)
    pescrow("verify", "plan.toml", *key, cwd=tmp_path, code=2)


def test_the_lesser_commands_and_inert_text(lab):
    study = lab.open()
    for name in ("custodian", "analyst", "stranger"):
        lab.who(name).save(lab.folder / name)

    def acting(name, *arguments):
        key, identity = lab.home / "log.pub", lab.folder / name
        return invoke(*arguments, "--server", lab.address, "--identity", identity, "--log-key", key)

    acting("analyst", "note", study.id, "\x1b[2J\n  99  forged line")
    assert "no study" in acting("stranger", "status", study.id).stderr
    assert "Only the study's custodian" in acting("analyst", "abandon", study.id, "--reason", "x").stderr
    assert study.id in acting("analyst", "studies").stdout
    assert "p_star = 0.1" in acting("analyst", "status", study.id, "--plan").stdout
    acting("custodian", "remove", study.id, lab.folder / "analyst.pub")
    acting("custodian", "abandon", study.id, "--reason", "wrong cohort")
    assert "abandoned" in acting("custodian", "status", study.id).stdout
    lines = acting("custodian", "log", study.id, "--follow").stdout.splitlines()
    assert len(lines) == 7
    assert lines[4].endswith(r"noted: \x1b[2J\n  99  forged line")
    assert acting("stranger", "studies").exit_code == 0
    assert invoke("enrol", lab.home, lab.folder / "stranger.pub").exit_code == 0
    assert lab.client("stranger").register(study.plan).status().phase == "registered"


@pytest.mark.parametrize(
    ("data", "plan", "cause"),
    [
        ("id,p\na,0.2\nb,1.5\n", SMALL, "1.5"),
        ("id,p\na,0.2\nb,NA\n", SMALL, "missing"),
        ("id,p\na,0.2\na,0.3\n", SMALL, "same id"),
        ("", SMALL, "empty"),
        (None, SMALL, "data.csv"),
        ("id,p\na,0.2\n", SMALL + "colour = 1", "colour"),
        ("id,p\na,0.2\n", SMALL + "[ifwer]\np_star = 0.5", "never reject"),
    ],
)
def test_bad_input_gets_one_message_and_stores_nothing(tmp_path, data, plan, cause):
    if data is not None:
        (tmp_path / "data.csv").write_text(data)
    (tmp_path / "plan.toml").write_text(plan)
    done = invoke("run", tmp_path / "data.csv", "--plan", tmp_path / "plan.toml", "--out", tmp_path / "out")
    (message,) = done.stderr.splitlines()
    assert (done.exit_code, done.stdout) == (1, "")
    assert cause in message.replace(str(tmp_path), "")
    assert not (tmp_path / "out").exists()


def test_the_demo_is_certified_under_its_own_key_alone(tmp_path, lab):
    done = invoke("demo", "--out", tmp_path / "demo")
    assert done.exit_code == 0
    assert all(words in done.stdout for words in ("analyst-1 selected", "analyst-2 selected", "CERTIFIED"))
    bundle, key = tmp_path / "demo" / "bundle.zip", tmp_path / "demo" / "log.pub"
    assert invoke("verify", bundle, "--key", key, "--certificate", bundle).exit_code == 2
    assert invoke("verify", bundle, "--key", key, "--certificate", tmp_path / "page.html").exit_code == 0
    assert "SELF-RUN" in (tmp_path / "page.html").read_text()
    assert invoke("verify", tmp_path / "demo" / "bundle.zip", "--key", lab.home / "log.pub").exit_code == 1
