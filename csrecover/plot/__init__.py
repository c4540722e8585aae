"""The pictures behind each result's ``plot()``. They take plain arrays, and return a Matplotlib figure."""

from ._curves import comparison, convergence, profiles
from ._images import restoration
from ._signals import path, recovery
from ._transition import phase_transition

__all__ = ["comparison", "convergence", "path", "phase_transition", "profiles", "recovery", "restoration"]
