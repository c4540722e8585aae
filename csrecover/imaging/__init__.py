"""Deblurring: an ℓ1 model in a wavelet frame, written as a preconditioned monotone system and solved by DPPM."""

from ._deblur import deblur
from ._result import DeblurResult
from ._simulate import blur

__all__ = ["DeblurResult", "blur", "deblur"]
