"""Smoothed nested testing on a directed acyclic graph (Loper, Lei, Fithian and Tansey 2022)."""

from pescrow.procedures.dag.functions import select, smooth
from pescrow.procedures.dag.selection import Selection
from pescrow.procedures.dag.smoothing import Smoothed

__all__ = ["Selection", "Smoothed", "select", "smooth"]
