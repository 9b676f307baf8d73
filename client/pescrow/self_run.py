"""A self-run study: a real service that lives for one call."""

import getpass
import os
import sys
import warnings
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory, TemporaryFile
from typing import Any

from pescrow.audit.bundle import write_bundle
from pescrow.audit.certificate import write_certificate
from pescrow.audit.verdict import Verdict
from pescrow.audit.verifier import verify_members
from pescrow.errors import Notice, PlanError, SetupError
from pescrow.escrow.deposit import Deposit
from pescrow.escrow.plan import Plan
from pescrow.files import PathLike, cannot_write, create, sha256_of
from pescrow.procedures.method import Sequential
from pescrow.record.hashing import Buffer, digest
from pescrow.record.keys import LogKey
from pescrow.record.packing import pack
from pescrow.sdk.client import Client
from pescrow.sdk.connection import Tls
from pescrow.sdk.identity import Identity
from pescrow.sdk.sources import read_every_look, read_source
from pescrow.sdk.study import Study
from pescrow.strategies.base import Chooser, Progress, Strategy
from pescrow.strategies.registry import resolve
from pescrow.tables import Reading, load_plan, write_rejected
from pescrow.text import quoted
from pescrow_server.config import DEFAULT_DATABASE
from pescrow_server.home import init
from pescrow_server.quotas import Quotas
from pescrow_server.server import serving
from pescrow_server.stores import SQLITE
from pescrow_server.stores.sqlite import create_temporary

OUTPUTS = ("rejected.csv", "bundle.zip", "log.pub", "certificate.html")


@contextmanager
def embedded(
    custodian: Identity, secret: bytes | None = None
) -> Iterator[tuple[Callable[[Identity], Client], LogKey]]:
    """A way to connect to a new service, and its key. Its folder goes when the block ends."""
    with ExitStack() as stack:
        folder = Path(stack.enter_context(TemporaryDirectory(prefix="pescrow-")))
        create_temporary(folder / DEFAULT_DATABASE.removeprefix(SQLITE))
        key = init(folder, [custodian.person])
        # It serves nobody else, so it may take all the memory, and needs no more than the usual descriptors.
        address = stack.enter_context(
            serving(folder, memory_bytes=sys.maxsize, quotas=Quotas(connections=256), study_secret=secret)
        )

        def connect(who: Identity) -> Client:
            """The user's own settings are for other services, so none of them applies."""
            plain, receipts = Tls(None, None, None), folder / "receipts"
            return stack.enter_context(Client(address, who, key, tls=plain, receipts=receipts, profile=False))

        yield connect, key


def require_fresh(out: Path) -> None:
    """Refuse a folder that cannot take a run's files.

    An earlier run is never replaced, since its log.pub is the only key that verifies its bundle.
    """
    for name in OUTPUTS:
        if os.path.lexists(out / name):
            raise SetupError(f"{quoted(out, 200)} already holds a file {name}. Choose another folder.")
    try:
        nearest = next(folder for folder in (out, *out.absolute().parents) if os.path.lexists(folder))
        TemporaryFile(dir=nearest).close()
    except OSError as error:
        raise cannot_write(out, error) from None


def keep(study: Study, key: LogKey, out: Path) -> None:
    """Write a study's bundle, and the key that verifies it, to the folder `out`."""
    _write(study._bundle(), key, out)


def _write(members: Mapping[str, Buffer], key: LogKey, out: Path) -> str:
    """Returns the SHA-256 of the bundle's file."""
    out.mkdir(parents=True, exist_ok=True)
    write_bundle(out / "bundle.zip", members)
    create(out / "log.pub", key.to_text())
    return sha256_of(out / "bundle.zip", "the bundle").hex()


def _given(reading: Reading) -> Reading:
    return reading


def _salt_from_values(deposit: Deposit) -> bytes:
    """With a fixed secret, this makes the draws and the shuffle follow from the p-values alone.

    Running a file again then gives the same rejections. Reordering its rows gives other draws, which is one
    reason for the caveat `self-run`. The salt need not be secret, since the only member holds the data.
    """
    cells = deposit.intervals
    return digest("self-run", pack({"lower": cells.lower, "upper": cells.upper}))


def _user() -> str:
    try:
        return getpass.getuser()
    except (ImportError, KeyError, OSError):  # which of them depends on the system and on Python's version
        return "custodian"


def run(
    data: Any,
    plan: Plan | PathLike,
    out: PathLike,
    *,
    strategy: str | Strategy | Chooser = "auto",
    settings: Mapping[str, object] | None = None,
    progress: Progress | None = None,
    **side: Any,
) -> Verdict:
    """Run a whole study on your own: deposit the data in a private service, analyse them, and verify the log.

    The verdict says that one person held the file. The same data and plan give the same rejections each time.

    Args:
        data: As for `Study.deposit`. With interim analyses, one table that holds every look so far.
        plan: The plan, or its TOML file.
        out: The folder for rejected.csv, bundle.zip, log.pub and certificate.html. It must hold none of them.
        strategy: For an interactive plan, as for `Study.run`.
        settings: The strategy's settings, by name.
        progress: Called with the numbers of hypotheses done and in all.
        **side: With an array of p-values, its `ids`, `covariates` and `coordinates`.

    Returns:
        The verdict on the bundle, which holds the result.

    Raises:
        DataError: The data cannot be read, do not fit the plan, or were refused by a check.
        SetupError: The folder holds one of those files already, or cannot be written.

    Example:
        >>> verdict = pescrow.run(p_values, plan, "study")
        >>> verdict.status
        'certified'
    """
    plan, out = plan if isinstance(plan, Plan) else load_plan(Path(plan)), Path(out)
    require_fresh(out)
    if plan.oversight.approvals:
        raise PlanError(
            "The plan needs approvals from other members, and a run of your own has none. To try the plan, "
            "remove 'approvals' from a copy of it."
        )
    if plan.interactive:
        strategy = resolve(strategy, plan, **(settings or {}))
    elif strategy != "auto" or settings:
        notice = f"The strategy has no effect, since a {plan.procedure} plan is sealed."
        warnings.warn(notice, Notice, stacklevel=2)
    members, key = _conduct(plan, data, side, strategy, progress)
    with ThreadPoolExecutor(1) as pool:  # writing a large bundle takes about as long as replaying it
        written = pool.submit(_write, members, key, out)
        verdict = replace(verify_members(members, key), bundle_sha256=written.result())
    del members
    write_certificate(verdict, out / "certificate.html")
    if verdict.result is not None:
        write_rejected(verdict.result, out / "rejected.csv")
    return verdict


def _conduct(
    plan: Plan,
    data: Any,
    side: Mapping[str, Any],
    strategy: str | Strategy | Chooser,
    progress: Progress | None,
) -> tuple[Mapping[str, Buffer], LogKey]:
    """Take a study to its end on a private service. Returns the members of its bundle, and the key."""
    me = Identity.generate(_user())
    with embedded(me, secret=bytes(32)) as (connect, key):
        study = connect(me).register(plan, self_run=True)
        if isinstance(plan.method, Sequential):
            reads = [partial(_given, reading) for reading in read_every_look(plan, data, **side)]
        else:
            reads = [partial(read_source, plan, data, **side)]
        for look, read in enumerate(reads, 1):
            study._deposit(read, look if plan.staged else 0, _salt_from_values, keep=True)
            if plan.oversight.committee:
                study.recommend("release", "In a self-run study, one person holds every look.")
        if plan.interactive:
            study.run(strategy, progress=progress)
        return study._bundle(), key
