"""What a simulation measured."""

from dataclasses import dataclass

from pescrow.simulation.plot import Curve, Point, svg


@dataclass(frozen=True)
class Estimate:
    """One method at one effect. Power is the mean share of the non-nulls found; None if there were none."""

    method: str
    effect: float
    power: float | None
    power_se: float | None
    error_rate: str  # what `error` measures: the rate that the method promises to control
    error: float
    error_se: float
    bound: float


@dataclass(frozen=True)
class Simulation:
    scenario: str
    repetitions: int
    seed: int
    estimates: tuple[Estimate, ...]

    def of(self, method: str) -> list[Estimate]:
        """The estimates for one method, in the order of the effects."""
        return [estimate for estimate in self.estimates if estimate.method == method]

    def to_svg(self) -> str:
        """Power and error rate against the effect, as a self-contained picture."""
        curves = [
            Curve(
                f"{method} ({own[0].error_rate})",
                [Point(e.effect, e.power, e.power_se or 0) for e in own if e.power is not None],
                [Point(e.effect, e.error, e.error_se) for e in own],
                own[0].bound,
            )
            for method in dict.fromkeys(estimate.method for estimate in self.estimates)
            if (own := self.of(method))
        ]
        return svg(f"{self.scenario}: {self.repetitions:,} repetitions, seed {self.seed}", curves)

    def _repr_svg_(self) -> str:
        return self.to_svg()
