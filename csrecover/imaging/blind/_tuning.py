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
    haze: float  # ... and this share of the peak; ...
    lit: float  # ... half as much where its neighbourhood has this share of the peak.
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


TUNING = Tuning(
    Cartoon(cost=0.15, power=0.8, easing=0.7, first=2.0, ridge=0.05, whitening=1.0, faint=0.03),
    Refinement(
        Model(tail=1.5, flat=0.01, softness=0.3, damping=0.7, doubt=0.9, noise=0.04),
        noise=0.08,
        error=0.001,
        sparsity=2.5,
        haze=0.01,
        lit=0.03,
        roughness=0.2,
        stride=1.5,
        momentum=0.2,
        contrast=1.1,
        faint=0.01,
    ),
    Refinement(
        Model(tail=1.5, flat=0.01, softness=0.4, damping=0.7, doubt=0.9, noise=0.02),
        noise=0.07,
        error=0.001,
        sparsity=2.0,
        haze=0.015,
        lit=0.03,
        roughness=0.1,
        stride=1.5,
        momentum=0.2,
        contrast=1.1,
        faint=0.01,
    ),
)
