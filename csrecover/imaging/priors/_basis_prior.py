"""The weight of the textbook model, which `textbook` solves by its own means."""

from dataclasses import replace

from .._fitted import FITTED
from .._request import Options
from ._bands import describe_bands
from ._frame_prior import frame_prior
from ._prior import Evidence, Prior


def basis_prior(evidence: Evidence, options: Options, lam: float | None) -> Prior:
    """The frame that the basis is a part of, with the weight that suits the basis."""
    prior = frame_prior(evidence, replace(options, levels=None), lam)
    if lam is not None or evidence.spectra is None:
        return prior
    bands = describe_bands(prior.levels, evidence.spectra)
    lam = FITTED["basis.lam"] * bands.share[0, 0] ** FITTED["basis.lam.share"] / bands.level[0, 0]
    return replace(prior, lam=options.smoothing * float(lam))
