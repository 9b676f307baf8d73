"""What a selection on a DAG returns."""

from dataclasses import dataclass

from pescrow.procedures.arrays import Bools, Floats, Ints

CONTROLS = ("fwer", "fdx", "fdr", "fdr-reshaped")


@dataclass(frozen=True, eq=False)
class Selection:
    """No node is rejected without all of its ancestors."""

    round: Ints  # in which each node was rejected, from 1; 0 if it was not
    threshold: Floats  # the last that each node faced; 0 if it was never tested
    added: Bools  # rejected by the FDX extension, whatever the threshold

    @property
    def rejected(self) -> Bools:
        return self.round > 0
