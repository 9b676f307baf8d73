"""Checks on a deposit for data that would void the guarantee. They are heuristics, set to refuse rarely."""

import re
from collections.abc import Iterator

import numpy as np

from pescrow.procedures.arrays import Floats
from pescrow.procedures.deposit import Deposit
from pescrow.procedures.findings import Finding
from pescrow.procedures.plan import Plan
from pescrow.text import quoted

_FEWEST, _SAMPLE = 20, 20_000
_ADJUSTED = re.compile(r".*(padj|adjp|adjusted|fdr|qval|bonferroni).*|q")
_STATISTIC = re.compile(
    r"(t|z|f|wald|test)?(stat|statistic)|[tz](score|value)?|beta|chisq|log2?(foldchange|fc)|log10p"
)


def _plain(name: str) -> str:
    return re.sub(r"[^a-z0-9]", "", name.casefold())


def inspect(plan: Plan, deposit: Deposit) -> list[Finding]:
    recorded, findings = deposit.intervals.recorded, []
    if plan.method.reads == "p" and len(recorded) >= _FEWEST and (recorded.max(axis=0) <= 0.1).any():
        reason = (
            "A column has no p-value above 0.1, so the table looks cut to its best rows. Deposit every row."
        )
        findings.append(Finding("filtered", reason))
    for name in plan.data.p:
        if _ADJUSTED.fullmatch(_plain(name)):
            findings.append(
                Finding("adjusted", f"{quoted(name)} is a name for adjusted p-values. Deposit the raw ones.")
            )
    sample = np.arange(0, len(recorded), len(recorded) // _SAMPLE + 1)
    named = [
        name
        for name in plan.data.covariates
        if _STATISTIC.fullmatch(_plain(name)) or _ADJUSTED.fullmatch(_plain(name))
    ]
    for name in named:
        reason = (
            f"{quoted(name)} is a name for a statistic, which gives the p-value away. Drop it from the plan."
        )
        findings.append(Finding("revealing", reason))
    for what, remedy, values in _released_numbers(plan, deposit, sample):
        if any(
            _tracks(x, p, plan.method.reads) for x in (values, np.abs(values)) for p in recorded[sample].T
        ):
            findings.append(Finding("revealing", f"The order of {what} follows the p-values. {remedy}"))
    return findings


def _released_numbers(plan: Plan, deposit: Deposit, sample: np.ndarray) -> Iterator[tuple[str, str, Floats]]:
    columns = dict(deposit.covariates)
    if deposit.coordinates is not None:
        columns |= zip(plan.data.coordinates, deposit.coordinates.T, strict=True)
    for name, column in columns.items():
        if column.dtype != object:
            yield quoted(name), "Drop it from the plan.", column[sample]
    if deposit.ids is not None:
        natural = [
            re.sub(r"\d+", lambda run: run[0].zfill(20), name) for name in deposit.ids[sample].tolist()
        ]
        ranks = np.argsort(np.argsort(np.array(natural, dtype=object))).astype(np.float64)
        yield "the ids", "Set id = false in [data] to have them made up.", ranks


def _ranks(values: Floats) -> Floats:
    _, inverse, counts = np.unique(values, return_inverse=True, return_counts=True)
    centred: Floats = (counts.cumsum() - counts / 2)[inverse] - len(values) / 2
    return centred


def _tracks(x: Floats, p: Floats, reads: str) -> bool:
    """Whether x is near-monotone in p among the weak rows, where an honest covariate says little."""
    weak = ~np.isnan(x) & (p > 0.25 if reads == "p" else np.abs(p) < 1.15)
    if weak.sum() < _FEWEST // 2:
        return False
    a, b = _ranks(x[weak]), _ranks(p[weak])
    least = 0.9 if weak.sum() >= _FEWEST else 0.99
    return bool(abs((a * b).sum()) > least * np.sqrt((a * a).sum() * (b * b).sum()))
