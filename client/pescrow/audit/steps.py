"""Everything that the verifier checks, in the order in which it checks it.

`STEPS`, at the end of this file, is the whole list, and the verifier does nothing but go through it. A step
raises `CheckFailed` with the name of one of its checks. docs/log-format.md says when each check fails.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field

from pescrow.audit.bundle import unframe
from pescrow.audit.evidence import Evidence, Policy, weigh
from pescrow.checks.findings import Finding
from pescrow.errors import CheckFailed, InvalidRequest
from pescrow.escrow.result import Result
from pescrow.record.hashing import Buffer, digest
from pescrow.record.items import checks_version, item_kind
from pescrow.record.keys import LogKey, parse
from pescrow.record.replay import check_item, check_secret, full_plan, replay_checked
from pescrow.record.state import CONCLUDED
from pescrow.record.study import StudyState
from pescrow.v1.log_pb2 import Seal


@dataclass
class Verification:
    """A bundle and what its certifier trusts, with what the steps have established so far."""

    members: Mapping[str, Buffer]
    key: LogKey
    policy: Policy
    seal: Seal = field(init=False)
    state: StudyState = field(init=False)
    evidence: Evidence = field(init=False)
    result: Result | None = None
    findings: tuple[Finding, ...] = ()
    checks_version: int = 0


@dataclass(frozen=True)
class Step:
    """One part of the verification, with the name and the meaning of each check that it makes."""

    run: Callable[[Verification], None]
    checks: Mapping[str, str]
    needs_result: bool = False  # until a result is open the data stay hidden, so there is nothing to replay


def _read_seal(found: Verification) -> None:
    seals = unframe(bytes(found.members.get("seal", b"")))
    signed = next(seals, None)
    if signed is None or next(seals, None) is not None or not found.key.signed("seal", signed):
        raise CheckFailed(
            "seal", "it has no seal by this log key. Is this the current log.pub of the study's service?"
        )
    try:
        found.seal = parse(Seal, signed.body)
    except InvalidRequest as error:
        raise CheckFailed("seal", str(error)) from None


def _fold_log(found: Verification) -> None:
    """Each entry passes the same checks that the service made before it stored the entry."""
    found.state = StudyState(found.seal.study, found.key)
    for signed in unframe(bytes(found.members.get("log", b""))):
        found.state.append(signed)


def _check_end(found: Verification) -> None:
    head, seal = found.state.head, found.seal
    if not head.number or (head.number, head.hash) != (seal.head.number, seal.head.hash):
        raise CheckFailed("seal", f"the log has {head.number} entries and does not end where it was sealed.")
    if seal.halted and found.state.phase == CONCLUDED:
        raise CheckFailed("seal", f"the service disowns this conclusion. {seal.halted}")


def _check_members(found: Verification) -> None:
    due = ["log", "seal", "ledger", *found.state.bundled]
    if set(found.members) != set(due):
        raise CheckFailed("members", f"the bundle must hold exactly: {', '.join(['format', *due])}.")


def _check_ledger(found: Verification) -> None:
    if digest("ledger", found.members["ledger"]) != found.seal.ledger_hash:
        raise CheckFailed("ledger", "the anchors are not the ones that were sealed.")
    found.evidence = weigh(found.state, bytes(found.members["ledger"]), found.policy, found.seal.registry)


def _check_commitments(found: Verification) -> None:
    for name in found.state.bundled:
        check_item(found.state, name, found.members[name])
    if found.state.phase == CONCLUDED:
        check_secret(found.state)
    else:
        # Without a conclusion there may be no replay, which would otherwise check the graph.
        full_plan(found.state, found.members.get(found.state.edges_item))


def _replay(found: Verification) -> None:
    found.result, findings = replay_checked(found.state, found.members)
    found.findings = tuple(findings)
    logged = [name for name in found.state.bundled if item_kind(name)[0] == "findings"]
    try:
        found.checks_version = min(checks_version(found.members[name]) for name in logged)
    except InvalidRequest as error:
        raise CheckFailed("deposit", str(error)) from None


STEPS = (
    Step(_read_seal, {"seal": "the service sealed the log"}),
    Step(
        _fold_log,
        {
            "signature": "the service signed every entry",
            "chain": "every entry follows the one before it",
            "author": "every command was signed by its author for this study, and applied once",
            "right": "every author had the right to act at that point",
            "outcome": "every outcome fits its command",
        },
    ),
    Step(_check_end, {"seal": "the log ends where the service sealed it"}),
    Step(_check_members, {"members": "the bundle holds what it must, and nothing else"}),
    Step(
        _check_ledger,
        {
            "ledger": "the log, and any registry number, is in the service's ledger",
            "witness": "as many witnesses as the certifier asked for cosigned it",
        },
    ),
    Step(
        _check_commitments,
        {"commitment": "the graph, data, result and secret in the bundle are what the log committed to"},
    ),
    Step(
        _replay,
        {
            "deposit": "the data fits the plan, and no logged check refused it",
            "view": "the draws, the shuffle and g follow from the data",
            "selection": "every selection listed only masked hypotheses",
            "values": "every unmasked value follows from the data",
            "rule": "the study stopped at the first point where its rule was met",
            "measured": "any values of special functions are within tolerance",
            "result": "the rejections are the ones that the rule gives",
        },
        needs_result=True,
    ),
)


def checks_made(*, replayed: bool) -> dict[str, str]:
    """The name and meaning of each check on a study that has an open result, or on one that has none."""
    steps = (step for step in STEPS if replayed or not step.needs_result)
    return {name: meaning for step in steps for name, meaning in step.checks.items()}
