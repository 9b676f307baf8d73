"""What an admitted command does. Nothing here changes a study: the service first makes it durable."""

import secrets
import time
from collections.abc import Mapping
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field

from pescrow.checks import inspection
from pescrow.checks.findings import enforce
from pescrow.escrow.deposit import Deposit
from pescrow.escrow.engine import InteractiveEscrow, Step, hold
from pescrow.escrow.looks import start_looks
from pescrow.escrow.plan import Plan
from pescrow.limits import Limits
from pescrow.procedures.arrays import Floats
from pescrow.procedures.method import Counts, Outcome
from pescrow.procedures.randomness import Randomness
from pescrow.record import items
from pescrow.record.events import action_of, logged_plan, positions_of
from pescrow.record.hashing import Buffer, digest, look_secret, mix_seed
from pescrow.record.rules import consequences
from pescrow.v1 import log_pb2 as pb
from pescrow.wire import now
from pescrow_server.cached_study import CachedStudy
from pescrow_server.reuse import ReuseCheck

_STORED_PER_UPLOADED, _CHARGE_UNIT = 3, 1024**2  # a closed look is charged in whole mebibytes
CLOSED_LOOK_SECONDS = 0.25  # and the work on it is made to last a whole multiple of this


@dataclass
class PreparedEntry:
    """A command's log entry, with what must be stored beside it and what memory then takes in."""

    entry: pb.Entry = field(default_factory=pb.Entry)  # with its outcome, and not yet its place in the chain
    items: dict[str, Buffer] = field(default_factory=dict)
    reuse: ReuseCheck | None = None
    charge: int | None = None  # to the custodian's quota, if not the size of the items
    result: bytes | None = None
    step: Step | None = None
    escrow: InteractiveEscrow | None = None

    def conclude(
        self, outcome: Outcome, measured: Mapping[str, Floats], randomness: Randomness, secret: bytes
    ) -> bytes:
        """An interactive result is not stored, but rebuilt on demand.

        If a concluding step needed more room than another, a full disk would tell the analyst which lists
        meet the rule, and log nothing.
        """
        result = items.pack_result(outcome, measured, randomness)
        self.entry.concluded.CopyFrom(
            pb.Concluded(
                rejections=int(outcome.rejected.sum()), result_hash=digest("result", result), secret=secret
            )
        )
        return result


def prepare_entry(
    cached: CachedStudy, command: pb.Command, upload: Buffer, limits: Limits, study_secret: bytes | None
) -> PreparedEntry:
    """Work out a command's entry. A new study gets `study_secret`, or a random secret if that is None."""
    match action_of(command):
        case "register":
            return _register(command, upload, limits, study_secret or secrets.token_bytes(32))
        case "amend":
            return _amend(cached, command, upload, limits)
        case "deposit" if cached.state.plan.staged:
            return _look(cached, command, upload, limits)
        case "deposit":
            return _deposit(cached, command, upload, limits)
        case "recommend":
            return _recommend(cached, command)
        case "select":
            return _select(cached, command)
    return PreparedEntry()


def _counts(counts: Counts | None) -> pb.Counts | None:
    return None if counts is None else pb.Counts(mirror=counts.mirror, rejection=counts.rejection)


def _checked_plan(message: pb.Register | pb.Amend, upload: Buffer, limits: Limits) -> Plan:
    limits.enforce("plan_bytes", len(message.plan.encode()))
    plan = logged_plan(message.plan)
    if message.edges_hash:
        edges = items.unpack_edges(upload)
        limits.enforce("edges", len(edges.pairs))
        plan = plan.with_edges(edges)
    plan.check_complete()
    limits.enforce("plan_bytes", len(plan.to_toml().encode()))
    return plan


def _register(command: pb.Command, upload: Buffer, limits: Limits, secret: bytes) -> PreparedEntry:
    plan = _checked_plan(command.register, upload, limits)
    kept: dict[str, Buffer] = {"secret": secret}
    if command.register.edges_hash:
        kept["edges"] = upload
    registered = pb.Registered(plan=plan.to_toml(), secret_hash=digest("secret", secret))
    return PreparedEntry(pb.Entry(format=plan.format, registered=registered), kept)


def _amend(cached: CachedStudy, command: pb.Command, upload: Buffer, limits: Limits) -> PreparedEntry:
    plan = _checked_plan(command.amend, upload, limits)
    prepared = PreparedEntry(pb.Entry(amended=pb.Amended(plan=plan.to_toml())))
    if command.amend.edges_hash:
        prepared.items[items.item_name("edges", len(cached.state.events) + 1)] = upload
    return prepared


def _checked_deposit(
    cached: CachedStudy, plan: Plan, command: pb.Command, upload: Buffer, limits: Limits, secret: bytes
) -> tuple[PreparedEntry, Deposit, Randomness]:
    """What every deposit has: its data, what the checks found in them, and a sample for later checks."""
    deposit, salt = items.unpack_deposit(upload)
    deposit.check(plan, limits)
    with ThreadPoolExecutor(1) as pool:  # both spend their time in NumPy, which lets the other go on
        inspected = pool.submit(inspection.inspect, plan, deposit, command.deposit.look)
        reuse = ReuseCheck(cached, command, deposit)
    findings = [*inspected.result(), *reuse.findings]
    enforce(plan, findings)
    randomness, look = mix_seed(salt, secret), command.deposit.look
    packed = items.pack_findings(findings, randomness, inspection.VERSION if plan.format > 1 else 0)
    prepared = PreparedEntry(reuse=reuse)
    prepared.items = {
        items.item_name("deposit", look): upload,
        items.item_name("findings", look): packed,
        reuse.item: reuse.packed_sample,
    }
    logged = prepared.entry.deposited
    logged.findings_hash = digest("findings", packed)
    if not plan.oversight.committee:
        logged.rows, logged.columns = deposit.shape
        logged.dropped, logged.excluded = deposit.dropped, deposit.excluded
    return prepared, deposit, randomness


def _deposit(cached: CachedStudy, command: pb.Command, upload: Buffer, limits: Limits) -> PreparedEntry:
    plan, secret = cached.plan(), bytes(cached.item("secret"))
    prepared, deposit, randomness = _checked_deposit(cached, plan, command, upload, limits, secret)
    escrow, logged = hold(plan, deposit, randomness), prepared.entry.deposited
    if not isinstance(escrow, InteractiveEscrow):
        measured = escrow.measure()
        prepared.items["result"] = prepared.conclude(escrow.outcome(measured), measured, randomness, secret)
        return prepared
    prepared.escrow, prepared.items["view"] = escrow, items.pack_view(escrow)
    logged.view_hash = digest("view", prepared.items["view"])
    if escrow.method.releases_counts:
        logged.MergeFrom(pb.Deposited(counts=_counts(escrow.counts)))
    if escrow.met:
        prepared.result = prepared.conclude(escrow.outcome(), {}, randomness, secret)
    return prepared


def _look(cached: CachedStudy, command: pb.Command, upload: Buffer, limits: Limits) -> PreparedEntry:
    """A look is decided at once. If a committee keeps it closed, only commitments enter the log."""
    plan, secret, number = cached.plan(), bytes(cached.item("secret")), command.deposit.look
    looks, arrived, started = start_looks(plan), now(), time.monotonic()
    for earlier in range(1, number):
        deposit, salt = items.unpack_deposit(cached.item(items.item_name("deposit", earlier)))
        logged = items.unpack_measured(cached.item(items.item_name("result", earlier)))
        looks.take(deposit, mix_seed(salt, look_secret(secret, earlier)), logged)
    own_secret = look_secret(secret, number)
    prepared, deposit, randomness = _checked_deposit(cached, plan, command, upload, limits, own_secret)
    measured = looks.measure(deposit, randomness)
    result = items.pack_result(looks.take(deposit, randomness, measured), measured, randomness, own_secret)
    prepared.items[items.item_name("result", number)] = result
    prepared.entry.deposited.result_hash = digest("result", result)
    if plan.oversight.committee:
        # The custodian can learn how much of their quota is left, so the charge must not follow the results.
        prepared.charge = (_STORED_PER_UPLOADED * len(upload) // _CHARGE_UNIT + 1) * _CHARGE_UNIT
        # The work is shorter once hypotheses are rejected. Members would see that in the gap between the
        # command's time and the entry's, or in the moment at which the entry appears.
        prepared.entry.time = arrived
        time.sleep((started - time.monotonic()) % CLOSED_LOOK_SECONDS)
    _open_if_due(prepared.entry, cached, command, number, result)
    return prepared


def _recommend(cached: CachedStudy, command: pb.Command) -> PreparedEntry:
    prepared, number = PreparedEntry(), command.recommend.look
    _open_if_due(prepared.entry, cached, command, number, cached.item(items.item_name("result", number)))
    return prepared


def _open_if_due(
    entry: pb.Entry, cached: CachedStudy, command: pb.Command, look: int, result: Buffer
) -> None:
    opens, concludes = consequences(cached.state, command)
    if opens:
        entry.released.look, entry.released.rejections = look, items.count_rejections(result)
    if concludes:
        entry.concluded.rejections, entry.concluded.result_hash = (
            entry.released.rejections,
            digest("result", result),
        )
        entry.concluded.secret = bytes(cached.item("secret"))


def _select(cached: CachedStudy, command: pb.Command) -> PreparedEntry:
    escrow = cached.escrow()
    step = escrow.preview(positions_of(command.select))
    selected = pb.Selected(values=step.values.astype("<f8").tobytes(), counts=_counts(step.released))
    prepared = PreparedEntry(pb.Entry(selected=selected), step=step)
    if step.met:
        prepared.result = prepared.conclude(
            escrow.outcome(step), {}, escrow.randomness, bytes(cached.item("secret"))
        )
    return prepared
