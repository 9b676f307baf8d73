"""`auto`: an estimate of the oracle rule in Theorem 2 of Deng, He and Zhang (2023), kept monotone."""

import numpy as np
import scipy

from pescrow.procedures.arrays import Floats, Ints
from pescrow.procedures.view import View
from pescrow.strategies.base import Chooser
from pescrow.strategies.mirror.mixture import Mixture, Sample, binned
from pescrow.strategies.mirror.rows import batch_size, check_batch, folded, weakest_first
from pescrow.strategies.mirror.side_information import terms

_STRATUM = 6000  # rows that the fit takes from the strongest masked ones, and again from all others
_NEWS = 40  # fewer unmaskings than this are not worth a refit
_CHUNK = 50_000


def auto(*, batch: int | None = None) -> Chooser:
    """Fit a mixture over the studies' states, with the covariates, and unmask the likeliest nulls first."""
    check_batch(batch)
    fit: _Fit | None = None

    def choose(view: View) -> Ints:
        nonlocal fit
        rows = weakest_first(view, np.flatnonzero(view.masked))
        if view.g.ndim == 1 and not view.covariates and view.coordinates is None:
            return rows  # the only monotone order there is
        if fit is None or fit.g is not view.g:
            fit = _Fit(view)
        order = np.argsort(fit.log_odds(view, rows), kind="stable")
        return rows[order[: batch_size(view, batch, pace=0.4)]]

    return choose


class _Fit:
    """One study's mixture. Each refit starts from the last."""

    def __init__(self, view: View) -> None:
        self.g, self._terms = view.g, terms(view)
        self._fitted_at: int | None = None  # how many rows were masked then
        k = view.g.size // len(view)
        features = 1 + sum(term.features.shape[1] for term in self._terms)
        most_mirrors = 1 if view.method.reads == "z" and k == 2 else k
        self._mixture = Mixture(k, float(view.mask.a), float(view.mask.zeta), features, most_mirrors)

    def log_odds(self, view: View, rows: Ints) -> Floats:
        """Score the masked `rows`, which come weakest first."""
        if self._fitted_at is None or abs(self._fitted_at - len(rows)) >= max(_NEWS, len(rows) // 12):
            self._refit(view, rows)
        return np.concatenate(
            [
                self._mixture.log_odds(binned(folded(view, part), float(view.mask.a)), self._logits(part))
                for part in np.split(rows, range(_CHUNK, len(rows), _CHUNK))
            ]
        )

    def _refit(self, view: View, rows: Ints) -> None:
        chosen, weights = _sample(len(view), rows[-_STRATUM:])
        design = np.column_stack([np.ones(len(chosen)), *(term.at(chosen) for term in self._terms)])
        bins = binned(_best_known(view, chosen), float(view.mask.a))
        rounds = 40 if self._fitted_at is None else 6
        self._mixture.fit(Sample(bins, view.masked[chosen], weights, design), rounds)
        self._fitted_at = len(rows)

    def _logits(self, rows: Ints) -> Floats:
        coefficients, start = self._mixture.coefficients, 1
        logits = np.tile(coefficients[0], (len(rows), 1))
        for term in self._terms:
            end = start + term.features.shape[1]
            logits += (term.features @ coefficients[start:end])[term.codes[rows]]
            start = end
        return logits.T


def _sample(n: int, strongest: Ints) -> tuple[Ints, Floats]:
    """The strongest rows, and a weighted sample of the others. Rows are shuffled, so the first will do."""
    others = np.setdiff1d(np.arange(min(n, 2 * _STRATUM)), strongest, assume_unique=True)
    weight = (n - len(strongest)) / max(1, len(others))
    return np.append(strongest, others), np.append(np.ones(len(strongest)), np.full(len(others), weight))


def _best_known(view: View, rows: Ints) -> Floats:
    """The p-values where unmasked, and g elsewhere. A row of z-values is tested in its leading direction."""
    p = view.p.reshape(len(view), -1)[rows]
    if view.method.reads == "z":
        lead = np.sign(p).sum(axis=1) + 0.5 * np.sign(p.sum(axis=1))
        p = scipy.special.ndtr(np.where(lead[:, None] < 0, p, -p))
    return np.where(view.masked[rows, None], folded(view, rows), p)
