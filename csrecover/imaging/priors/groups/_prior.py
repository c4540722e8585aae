"""The non-local prior: the frame and, once that has given a picture, groups of similar patches beside it."""

import math
from dataclasses import dataclass, fields, replace

import numpy as np

from ....monotone import Monitor
from ... import _fourier
from ..._fitted import FITTED
from ..._request import Options
from ...splitting._problem import Pilot, Problem
from ...splitting._system import Iterate
from .._bands import LEAST_SHARE
from .._frame_prior import FramePrior, frame_prior
from .._prior import Evidence, Spectra
from ._penalty import GroupPenalty, Patches

_FIRST_LENGTH, _FIRST_TOL = 200, 0.02  # of the run with the frame alone
_ERRORS = (0.01, 3.0)  # the range, in units of the picture's detail, over which the level follows the error


@dataclass(frozen=True)
class Course:
    """Rounds of new weights and a short run, during which the groups' threshold falls to its final level."""

    rule: str  # the name of its fitted constants
    patches: Patches
    rounds: int
    length: int
    matches: int  # The groups are formed anew after so many rounds.

    def fitted(self, name: str) -> float:
        return FITTED[f"groups.{self.rule}.{name}"]


_BLURRED = Course("blurred", Patches(side=5, count=16, stride=2, reach=16), rounds=3, length=4, matches=3)
# Aliasing looks like detail, and only gives way to a threshold that starts high and falls slowly.
_SAMPLED = Course("sampled", Patches(side=6, count=24, stride=3, reach=16), rounds=21, length=2, matches=7)


@dataclass(frozen=True, eq=False)
class GroupPrior(FramePrior):
    course: Course
    level: float  # of the error that a group's detail must stand out of
    mu: float
    parts: int

    @property
    def pilot(self) -> Pilot:
        return replace(super().pilot, refine=self._refine)

    def _refine(self, problem: Problem, monitor: Monitor, error: float) -> Iterate:
        course, measurement = self.course, problem.measurement
        point = problem.approach(monitor, _FIRST_LENGTH, _FIRST_TOL)
        if monitor.halted:
            return point
        x = point.image
        if measurement.texture is not None:
            x = x + measurement.texture(x)
            problem.show(x)

        level = self.level * np.clip(error, *_ERRORS) ** FITTED["groups.sampled.level.error"]
        level *= len(x) ** FITTED["groups.channels"]
        strength = np.where(np.arange(len(x)) < self.parts, course.fitted("frame"), course.fitted("colour.frame"))
        if measurement.noise is not None:
            level = level * FITTED["groups.varying.level"] * measurement.noise[0] ** FITTED["groups.grain"]
            strength[0] *= FITTED["groups.varying.frame"]
        mu = self.mu * course.fitted("colour.metric") ** (len(x) > self.parts)
        groups = GroupPenalty(x, mu, course.patches, measurement.penalised, problem.crew.strips)
        problem.join(groups, x)
        for k, factor in enumerate(np.geomspace(course.fitted("early"), 1, course.rounds)):
            if k:
                point = problem.approach(monitor, course.length, 0.0)
                x = point.image
            if monitor.halted:
                break
            if k % course.matches == 0:
                groups.match(x[: self.parts])
            groups.design(x, factor * level, min(course.fitted("most"), 1))
            problem.state.refresh([groups])
            problem.reweight(strength)
        return point


def group_prior(evidence: Evidence, options: Options, lam: float | None) -> GroupPrior:
    frame = frame_prior(evidence, options, lam)
    inherited = {field.name: getattr(frame, field.name) for field in fields(frame)}
    if evidence.spectra is None:
        course, level, mu = _SAMPLED, _SAMPLED.fitted("level") * evidence.detail, _SAMPLED.fitted("metric")
    else:
        course, (level, mu) = _BLURRED, _under_blur(evidence.spectra)
    level, mu = level * math.sqrt(options.smoothing), mu * options.smoothing
    return GroupPrior(**inherited, course=course, level=level, mu=mu, parts=evidence.parts)


def _under_blur(spectra: Spectra) -> tuple[float, float]:
    """The level and the metric, from the share of the spectrum that the data determine and the noise within it."""
    count = _fourier.multiplicity(spectra.shape) / math.prod(spectra.shape)
    share, variance = (float(np.sum(count * each[0])) for each in (spectra.kept, spectra.noise))
    share, noise = max(share, LEAST_SHARE), math.sqrt(variance) + 1e-9

    def rule(name: str) -> float:
        return float(_BLURRED.fitted(name) * share ** _BLURRED.fitted(f"{name}.share"))

    return rule("level") * noise, rule("metric") / noise**2
