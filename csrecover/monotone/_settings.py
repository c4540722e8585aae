"""The constants of the iteration."""

import math
from dataclasses import dataclass


@dataclass(frozen=True)
class Settings:
    """The defaults are the paper's constants, with a line search that starts afresh and has no floor."""

    rho: float = 0.8  # a rejected step shrinks by this factor
    sigma: float = 0.01  # the line search's test
    reach: float = math.inf  # steps longer than this are tested as if they had this length
    theta: float = 0.1  # size of the stand-in for a secant of the wrong sign
    epsilon: float = 1e-10  # ... and the least |F| that it is built from
    lower: float = 1e-10  # secants are clipped to [lower, upper]
    upper: float = 1e10
    mu: float = 1e10  # restart threshold of the PRP term
    t: float = 0.5  # damping of β; the paper gives no value, and this one gives its tables
    relaxation: float = 1.0  # of the hyperplane projection; convergence needs a value in (0, 2)
    descent: float = 1e-4  # the PRP term is dropped unless ⟨F, d⟩ ≤ −descent·⟨F, D F⟩; −inf never drops it
    carry_step: bool = False  # start each line search from the last step, not from 1
    step_floor: float = 0.0  # accept any step this small, tested or not
    unit: float = 1.0  # the size of the system's 1 in the units in which a user's direction sees x and F


# The reading that gives the published tables. The floor voids the convergence proof.
PAPER = Settings(carry_step=True, step_floor=0.1, descent=-math.inf)
