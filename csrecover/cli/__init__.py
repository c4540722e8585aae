"""The command line: arguments in, report out.

Modules here import NumPy and the rest of the package inside their functions, so that ``--help`` answers at once.
"""

from ._program import main

__all__ = ["main"]
