"""Experiments: methods side by side, on one problem or many, the paper's tables, and the demonstration."""

from ._benchmark import Benchmark, benchmark
from ._compare import Comparison, compare
from ._demo import demo
from ._paper import PaperStudy, paper_study

__all__ = ["Benchmark", "Comparison", "PaperStudy", "benchmark", "compare", "demo", "paper_study"]
