"""DPPM for monotone equations on a convex set. Nothing here knows of ℓ1 problems or images."""

from ._direction import Point
from ._iteration import dppm
from ._methods import Method, check_method, projection_method
from ._monitor import Monitor, asks_to_stop, clock, off_the_clock
from ._progress import progress_bar, shows_progress
from ._settings import PAPER, Settings
from ._solve import MonotoneResult, solve_monotone
from ._stopping import STOPS, StoppingRule
from ._system import System

__all__ = [
    "PAPER",
    "STOPS",
    "Method",
    "Monitor",
    "MonotoneResult",
    "Point",
    "Settings",
    "StoppingRule",
    "System",
    "asks_to_stop",
    "check_method",
    "clock",
    "dppm",
    "off_the_clock",
    "progress_bar",
    "projection_method",
    "shows_progress",
    "solve_monotone",
]
