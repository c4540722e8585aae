"""Steps along axes and their units, as the formats state them."""

import math
from collections.abc import Iterable
from typing import Any

Spacing = dict[str, tuple[float, str]]

_PER_INCH = {"inch": 1.0, "cm": 2.54}
_MOST_DOTS = 65535  # that a JPEG file can state


def positive(value: Any) -> float | None:
    """A number or a TIFF fraction as a float, if it can be a step or a resolution."""
    try:
        number = value[0] / value[1] if isinstance(value, tuple) else float(value)
    except (ValueError, TypeError, ZeroDivisionError, IndexError):
        return None
    return number if 0 < number < math.inf else None


def turned(orientation: object) -> bool:
    """Whether reading swapped the rows and the columns."""
    return orientation in (5, 6, 7, 8)


def spacing_of(resolution: Iterable[Any], unit: str, orientation: object = None) -> Spacing:
    """From the pixels per unit along the stored X and Y."""
    densities = zip("YX" if turned(orientation) else "XY", map(positive, resolution), strict=False)
    return {letter: (1 / density, unit) for letter, density in densities if density}


def dots_per_inch(spacing: Spacing) -> tuple[float, float] | None:
    """Along X and Y, if the steps are those of a print or a scan."""
    if not all(letter in spacing and spacing[letter][1] in _PER_INCH for letter in "XY"):
        return None
    x, y = (_PER_INCH[unit] / size for size, unit in (spacing["X"], spacing["Y"]))
    return (x, y) if min(x, y) >= 1 and max(x, y) <= _MOST_DOTS else None
