"""Power and error rates by simulation, for choosing a plan before any data exist."""

from pescrow.simulation.estimates import Estimate, Simulation
from pescrow.simulation.runner import simulate
from pescrow.simulation.scenarios import SCENARIOS, Sample, z_tests

__all__ = ["SCENARIOS", "Estimate", "Sample", "Simulation", "simulate", "z_tests"]
