"""The classical corrections, as functions on arrays. `sealed` offers them to plans."""

from pescrow.procedures.classical.corrections import (
    Adjusted,
    bh,
    bonferroni,
    by,
    hochberg,
    holm,
    hommel,
    sidak,
)

__all__ = ["Adjusted", "bh", "bonferroni", "by", "hochberg", "holm", "hommel", "sidak"]
