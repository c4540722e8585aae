"""Pictures from a blur or from any measurements: a prior and a data term as one monotone system, solved by DPPM."""

from ._deblur import deblur
from ._estimate_psf import estimate_psf
from ._reconstruct import reconstruct
from ._result import DeblurResult, ReconstructionResult
from ._simulate import blur

__all__ = ["DeblurResult", "ReconstructionResult", "blur", "deblur", "estimate_psf", "reconstruct"]
