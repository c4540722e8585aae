"""What a data term is made from."""

from dataclasses import dataclass

from ..._checks import Array
from .._units import Units
from ..sensors._sensor import Sensor


@dataclass(frozen=True, eq=False)
class Data:
    """A reading on the grid, in the solver's units. Only b and K have rotated channels."""

    b: Array
    precision: Array  # 0 where nothing was measured
    clipped: Array | None
    K: Array
    kernel: Array
    units: Units
    sensor: Sensor
