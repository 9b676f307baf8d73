import sys
from pathlib import Path

import click

from pescrow.cli.options import FILE, FOLDER, strategy_options
from pescrow.cli.output import progress, say, tell, warn_unused
from pescrow.text import quoted


@click.command("run")
@click.argument("data", type=FILE)
@click.option("--plan", required=True, type=FILE, metavar="PLAN", help="The plan's TOML file.")
@click.option("--out", required=True, type=FOLDER, metavar="DIR", help="The folder to write the results to.")
@strategy_options
def command(data: Path, plan: Path, out: Path, strategy: str, settings: dict[str, object]) -> None:
    """Run a whole study on your own, from a table to a certificate.

    This starts a temporary service, and writes rejected.csv, bundle.zip, log.pub and certificate.html. The
    verdict says that one person held the file.
    """
    from pescrow.cli.operator._memory import reuse_freed_memory

    reuse_freed_memory()
    from pescrow.self_run import run
    from pescrow.tables import load_plan

    loaded = load_plan(plan)
    if not loaded.interactive:
        warn_unused(
            f"a {loaded.procedure} plan is sealed and leaves nothing to choose", "--strategy", "--set"
        )
        strategy, settings = "auto", {}
    had_bundle = (out / "bundle.zip").exists()
    try:
        with progress("Unmasking") as report:
            verdict = run(data, loaded, out, strategy=strategy, settings=settings, progress=report)
    except KeyboardInterrupt:
        tell("")
        tell(_after_interruption(out, had_bundle=had_bundle))
        sys.exit(1)
    for line in verdict.stamp():
        say(line)
    if verdict.result is None:
        sys.exit(1)
    for line in (verdict.result.guarantee.statement, *verdict.remarks):
        say(line)
    tell(f"Wrote rejected.csv, bundle.zip, log.pub and certificate.html to {out}.")


def _after_interruption(out: Path, *, had_bundle: bool) -> str:
    from pescrow.audit.plan_words import joined
    from pescrow.self_run import OUTPUTS

    missing = [name for name in OUTPUTS if had_bundle or not (out / name).exists()]
    if not missing:
        return f"Interrupted before the verdict was shown. The folder {quoted(out, 200)} has all its files."
    if "bundle.zip" not in missing:
        written = joined([name for name in OUTPUTS if name not in missing])
        return (
            f"Interrupted after the study had concluded. The folder {quoted(out, 200)} has {written}, but "
            f"lacks {joined(missing)}. Run the command again with another --out. It gives the same "
            "rejections."
        )
    return (
        "Interrupted. The private service is gone with all that it had unmasked, and nothing was written. "
        "Run the same command again to start over."
    )
