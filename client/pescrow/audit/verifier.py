"""The offline verifier. It needs no network, takes every key from outside, and skips nothing."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from pathlib import Path

from pescrow.audit.bundle import read_with_hash
from pescrow.audit.evidence import Policy
from pescrow.audit.steps import STEPS, Verification
from pescrow.audit.verdict import Verdict
from pescrow.errors import CheckFailed
from pescrow.files import PathLike, as_paths, read_log_key, read_witness_keys, reading
from pescrow.record.hashing import Buffer
from pescrow.record.keys import LogKey, WitnessKey
from pescrow.record.state import ABANDONED


def verify(
    bundle: PathLike,
    key: LogKey | PathLike,
    *,
    witnesses: Sequence[WitnessKey | PathLike] = (),
    quorum: int | None = None,
    data: PathLike | Sequence[PathLike] = (),
    rejected: PathLike | None = None,
    documents: Sequence[PathLike] = (),
) -> Verdict:
    """Replay a bundle offline, and say whether its plan's rule was followed.

    A bundle that fails a check raises nothing: the verdict's `status` is then "failed".

    Args:
        bundle: A file from `Study.export` or `pescrow export`.
        key: The service's log key, or its file log.pub. Get it from someone you trust, not with the bundle.
        witnesses: The keys of the witnesses that you trust, or their files.
        quorum: How many of them must have cosigned the log up to its conclusion. The default is all.
        data: A file that should hold the deposited data, or for a trial one for each look.
        rejected: A CSV file that should list the rejections.
        documents: Files that the plan should name. If any of these files differs, the verdict fails.

    Returns:
        The verdict, with the result if the study is certified.

    Raises:
        Unreadable: The file is not a bundle, or a later release wrote it (`NewerFormat`).
        SetupError: A key or one of your files cannot be opened, or the quorum exceeds the witnesses.

    Example:
        >>> _ = pescrow.run(p_values, plan, "study")
        >>> pescrow.verify("study/bundle.zip", "study/log.pub").status
        'certified'
    """
    policy = Policy.of(read_witness_keys(witnesses), quorum)
    tables, document_files = as_paths(data), as_paths(documents)
    for path in (*tables, *document_files, *as_paths(rejected or ())):
        with reading(path, "the file"):
            pass  # a wrong path is refused here, so that it cannot fail the study
    members, sha256 = read_with_hash(Path(bundle))
    verdict = verify_members(members, read_log_key(key), policy)
    try:
        verdict = replace(verdict, matches=tuple(_match(verdict, tables, rejected, document_files)))
    except CheckFailed as failure:
        verdict = Verdict(verdict.key, failure=failure)
    return replace(verdict, bundle_sha256=sha256)


def _match(
    verdict: Verdict, tables: Sequence[Path], rejected: PathLike | None, documents: Sequence[Path]
) -> Iterator[str]:
    """Compare the certifier's files with a sound bundle."""
    if verdict.state is None or not (tables or rejected or documents):
        return
    from pescrow.audit import matching  # which loads the readers of tables

    yield from (matching.match_document(verdict.state, path) for path in documents)
    if verdict.result is not None:
        yield from (matching.match_data(verdict.result, path) for path in tables)
        if rejected is not None:
            yield matching.match_rejected(verdict.result, Path(rejected))
    elif tables or rejected:
        yield "The bundle has no open data or result, so the files of data and rejections were not compared."


def verify_members(members: Mapping[str, Buffer], key: LogKey, policy: Policy | None = None) -> Verdict:
    """Verify the members of a bundle that is already unpacked."""
    found = Verification(members, key, policy or Policy())
    try:
        for step in STEPS:
            if not step.needs_result or found.state.decision is not None:
                step.run(found)
    except CheckFailed as failure:
        return Verdict(key, failure=failure)
    halted = found.seal.halted
    if halted or found.state.phase == ABANDONED:  # any open looks were replayed, but the study does not stand
        return Verdict(key, found.state, ledger=found.evidence, halted=halted)
    return Verdict(
        key,
        found.state,
        found.result,
        found.findings,
        ledger=found.evidence,
        checks_version=found.checks_version,
        reused_later=found.seal.reused_later,
    )
