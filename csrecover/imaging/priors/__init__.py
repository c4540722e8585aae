"""What pictures look like. A prior knows nothing of the measurement but its `Evidence`.

A new one is a file with a subclass of `Prior`, its `Penalty`, and an entry here under the name of its `model`.
"""

from collections.abc import Callable

from .._request import Options
from ._basis_prior import basis_prior
from ._frame_prior import frame_prior
from ._packet_prior import packet_prior
from ._prior import Evidence, Prior
from ._variation import variation_prior
from .groups._prior import group_prior

# The last argument is the user's lam in the solver's units, if one was given.
PRIORS: dict[str, Callable[[Evidence, Options, float | None], Prior]] = {
    "analysis": frame_prior,
    "nonlocal": group_prior,
    "tv": variation_prior,
    "wavelet": packet_prior,
    "synthesis": basis_prior,
}
