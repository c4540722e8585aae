"""Experiments: methods side by side, the paper's tables, and the demonstration."""

from ._compare import Comparison, compare
from ._demo import demo
from ._paper import PaperStudy, paper_study

__all__ = ["Comparison", "PaperStudy", "compare", "demo", "paper_study"]
