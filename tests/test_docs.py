import os
import re
import signal
import socket
import subprocess
import sys
from contextlib import suppress
from pathlib import Path

from pescrow.audit.verdict import LOG_CHECKS, REPLAY_CHECKS
from pescrow.cli import main
from pescrow.v1 import service_pb2

ROOT = Path(__file__).parents[1]


def page(name):
    return (ROOT / "docs" / name).read_text()


def examples(name, language):
    return "\n".join(re.findall(rf"```{language}\n(.*?)```", page(name), re.DOTALL))


def test_the_tutorial_runs_as_written(tmp_path):
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        address = f"127.0.0.1:{probe.getsockname()[1]}"
    env = os.environ | {
        "PESCROW_SERVER": address,
        "PATH": f"{Path(sys.executable).parent}:{os.environ['PATH']}",
    }
    command, out = ["bash", "-e", "-c", examples("tutorial.md", "sh")], tmp_path / "output"
    with (
        out.open("w") as file,
        subprocess.Popen(
            command, cwd=tmp_path, env=env, stdout=file, stderr=file, start_new_session=True
        ) as shell,
    ):
        try:
            code = shell.wait(300)
        finally:
            with suppress(ProcessLookupError):
                os.killpg(shell.pid, signal.SIGTERM)
    assert code == 0, out.read_text()
    assert "CERTIFIED." in out.read_text()


def test_the_sdk_example_runs(capsys):
    exec(examples("reference.md", "python"), {})
    assert re.search(r"[1-9]\d of 500 hypotheses rejected", capsys.readouterr().out)


def test_every_command_rpc_and_check_is_documented():
    assert set(re.findall(r"`pescrow ([a-z-]+)", page("reference.md"))) == set(main.list_commands(None))
    for rpc in service_pb2.DESCRIPTOR.services_by_name["Escrow"].methods_by_name:
        assert f"| `{rpc}` |" in page("reference.md")
    checks = re.findall(r"^\| `(\w+)` \|", page("log-format.md").partition("## Checks")[2], re.MULTILINE)
    assert checks == [*LOG_CHECKS, *REPLAY_CHECKS]


def test_links_lead_somewhere():
    for path in [ROOT / "README.md", *ROOT.glob("docs/**/*.md")]:
        for target in re.findall(r"\]\((?!http)([\w./-]+)", path.read_text()):
            assert (path.parent / target).exists(), (path.name, target)
