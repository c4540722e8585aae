"""DPPM for monotone equations on a convex set. Nothing here knows of ℓ1 problems or images."""

from ._iteration import dppm
from ._monitor import Monitor, progress_bar, shows_progress
from ._settings import PAPER, Settings
from ._solve import MonotoneResult, solve_monotone
from ._system import Point, System

__all__ = [
    "PAPER",
    "Monitor",
    "MonotoneResult",
    "Point",
    "Settings",
    "System",
    "dppm",
    "progress_bar",
    "shows_progress",
    "solve_monotone",
]
