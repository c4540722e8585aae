"""The pictures behind each result's ``plot()``. They take plain arrays, and return a Matplotlib figure."""

from ._curves import comparison, convergence, profiles
from ._images import restoration
from ._signals import path, recovery

__all__ = ["comparison", "convergence", "path", "profiles", "recovery", "restoration"]
