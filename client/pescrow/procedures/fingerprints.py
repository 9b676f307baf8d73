"""Telling whether a custodian has deposited these values before, without keeping them in clear."""

import hmac
from collections.abc import Mapping, Sequence

import numpy as np

from pescrow.procedures.deposit import Deposit
from pescrow.procedures.findings import Finding

_TOKENS, _SHARE = 128, 0.6


def sketch(deposit: Deposit, key: bytes) -> list[bytes]:
    """For each column, keyed hashes of a sample of its distinct values, each with how often it occurs.

    The sample depends on the values alone, so it survives a new order and a few changed rows. The counts
    tell apart coarsely rounded columns, which all hold the same values.
    """
    spread, tokens = np.uint64(int.from_bytes(hmac.digest(key, b"sample", "sha256")[:8]) | 1), []
    for column in deposit.intervals.recorded.T:
        values, counts = np.unique(column, return_counts=True)
        for at in np.argsort(values.view(np.uint64) * spread)[:_TOKENS]:
            tokens.append(hmac.digest(key, f"{float(values[at]).hex()} {counts[at]}".encode(), "sha256")[:16])
    return tokens


def reused(tokens: Sequence[bytes], earlier: Mapping[str, int]) -> list[Finding]:
    """`earlier` gives, for each study, how many of `tokens` its deposit has."""
    least = _SHARE * len(set(tokens))
    reason = "and two looks at the same p-values give the hidden bits away. Use that study."
    return [
        Finding("reused", f"These values were deposited before, in study {study}, {reason}")
        for study, shared in sorted(earlier.items())
        if shared >= least
    ]
