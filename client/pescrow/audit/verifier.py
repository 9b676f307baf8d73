"""The offline verifier. It needs no network, takes the service's key from outside, and skips nothing."""

from collections.abc import Mapping
from pathlib import Path

from pescrow.audit.bundle import read_bundle, unframe
from pescrow.audit.verdict import Verdict
from pescrow.errors import CheckFailed, InvalidRequest
from pescrow.files import PathLike, read_log_key
from pescrow.record.keys import LogKey, parse
from pescrow.record.replay import check_item, full_plan, replay
from pescrow.record.study import CONCLUDED, StudyState
from pescrow.v1.log_pb2 import Seal


def verify(bundle: PathLike, key: LogKey | PathLike) -> Verdict:
    """Replay a bundle. Raises `Unreadable` if it is none, or is of a newer format."""
    return verify_members(read_bundle(Path(bundle)), read_log_key(key))


def verify_members(members: Mapping[str, bytes], key: LogKey) -> Verdict:
    try:
        state = _fold(members, key)
        items = state.bundled
        if set(members) != {"log", "seal", *items}:
            raise CheckFailed(
                "members", f"the bundle must hold exactly: {', '.join(['format', 'log', 'seal', *items])}."
            )
        if state.phase == CONCLUDED:
            result, findings = replay(state, members)
            return Verdict(key, state, result, tuple(findings))
        for name in items:
            check_item(state, name, members[name])
        full_plan(state, members.get("edges"))
        return Verdict(key, state)
    except CheckFailed as failure:
        return Verdict(key, failure=failure)


def _fold(members: Mapping[str, bytes], key: LogKey) -> StudyState:
    seals = list(unframe(members.get("seal", b"")))
    if len(seals) != 1 or not key.signed("seal", seals[0]):
        raise CheckFailed("seal", "it has no seal by this log key. Is this the key of the study's service?")
    try:
        seal = parse(Seal, seals[0].body)
    except InvalidRequest as error:
        raise CheckFailed("seal", str(error)) from None
    state = StudyState(seal.study, key)
    for signed in unframe(members.get("log", b"")):
        state.append(signed)
    head = state.head
    if not head.number or (head.number, head.hash) != (seal.head.number, seal.head.hash):
        raise CheckFailed("seal", f"the log has {head.number} entries and does not end where it was sealed.")
    return state
