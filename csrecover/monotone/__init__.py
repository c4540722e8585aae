"""DPPM for monotone equations on a convex set. Nothing here knows of ℓ1 problems or images."""

from ._iteration import dppm
from ._monitor import Monitor, asks_to_stop
from ._progress import progress_bar, shows_progress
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
    "asks_to_stop",
    "dppm",
    "progress_bar",
    "shows_progress",
    "solve_monotone",
]
