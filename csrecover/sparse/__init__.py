"""Sparse recovery: the ℓ1 problem as a monotone system, its baselines, and the choice of its weight."""

from ._path import recover_path
from ._recover import recover
from ._result import PathResult, RecoveryResult

__all__ = ["PathResult", "RecoveryResult", "recover", "recover_path"]
