"""The constants of the search for a free kernel. `benchmarks/fit_blind.py` fitted them on simulated shakes."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Cartoon:
    cost: float  # of each pixel with a gradient, where the picture's mean square gradient is 0.1 ...
    power: float  # ... and the power of that mean which it follows
    easing: float  # the factor on the cost from the first round at a scale to the last
    first: float  # the splitting's weight starts at this many times the cost
    ridge: float  # on the kernel, relative to the cartoon's squared gradients
    whitening: float  # Frequencies that the kernel passes count less, since the texture that was left out is there.
    faint: float  # Entries under this share of the kernel's peak are dropped.


@dataclass(frozen=True)
class Model:
    tail: float  # The density of the gradients falls as this power of their length ...
    flat: float  # ... above this length.
    softness: float  # pixels: the width of an edge in a sharp picture
    damping: float  # the share of each new stand-in that is taken
    doubt: float  # the power of the refitted spectrum that is used: 1 for all of it
    noise: float  # the least that is allowed for


@dataclass(frozen=True)
class Refinement:
    model: Model
    noise: float  # allowed for in the first round, so that the low frequencies settle first
    error: float  # likewise, the variance of the kernel's spectrum
    sparsity: float  # A lone entry must stand this many standard errors above zero ...
    haze: float  # ... and this share of a typical entry; ...
    lit: float  # ... half as much where its neighbourhood has this share of a typical entry, ...
    release: float  # ... and less by this power above that.
    near: float  # pixels: the width of that neighbourhood
    roughness: float  # the weight of ‖Δk‖²
    stride: float  # The curvature is an upper bound, so steps are lengthened.
    momentum: float
    contrast: float  # The kernel from the coarser scale is raised to this power, which narrows it.
    faint: float  # In the end, entries under this share of the peak are dropped.


@dataclass(frozen=True)
class Tuning:
    cartoon: Cartoon
    coarse: Refinement
    fine: Refinement


# For shapes, and for judging all candidates alike. These were set by judgement.
NEUTRAL = Model(tail=1.4, flat=0.01, softness=0.3, damping=0.8, doubt=1.0, noise=0.02)

TUNING = Tuning(
    cartoon=Cartoon(cost=0.26, power=0.46, easing=0.85, first=0.7, ridge=0.083, whitening=1.4, faint=0.048),
    coarse=Refinement(
        model=Model(tail=0.84, flat=0.0046, softness=0.26, damping=0.83, doubt=0.91, noise=0.02),
        noise=0.22,
        error=0.0027,
        sparsity=3.1,
        haze=0.031,
        lit=0.17,
        release=0.94,
        near=0.7,
        roughness=0.0061,
        stride=1.7,
        momentum=0.59,
        contrast=0.78,
        faint=0.0082,
    ),
    fine=Refinement(
        model=Model(tail=0.65, flat=0.0059, softness=0.37, damping=0.86, doubt=0.92, noise=0.0065),
        noise=0.029,
        error=0.0073,
        sparsity=6.8,
        haze=0.033,
        lit=0.043,
        release=1.9,
        near=0.52,
        roughness=0.032,
        stride=1.8,
        momentum=0.078,
        contrast=1.2,
        faint=0.0088,
    ),
)
