"""The progress bar, in a terminal or a notebook."""

import sys
from typing import Any


def shows_progress(progress: bool | None) -> bool:
    """Whether to show a bar. Left to us (None), one shows in terminals and notebooks, and never in a pipe."""
    if progress is not None:
        return bool(progress)
    return _in_kernel() or (sys.stderr is not None and sys.stderr.isatty())


def progress_bar(label: str, **options: Any) -> Any:
    """A tqdm bar that disappears when it is closed."""
    from tqdm import tqdm

    notebook = _in_kernel() and "spyder_kernels" not in sys.modules  # Spyder's console cannot update a display.
    return tqdm(desc=label, leave=False, file=_NotebookLine() if notebook else None, **options)


def _in_kernel() -> bool:
    return "IPython" in sys.modules and hasattr(sys.modules["IPython"].get_ipython(), "kernel")


class _NotebookLine:
    """A stream that shows its latest line in a cell's output, and nothing once that line is wiped.

    On stderr a wiped bar would leave an empty red band, and tqdm's own notebook bar needs widgets to be installed.
    """

    encoding = "utf-8"

    def __init__(self) -> None:
        self._display: Any = None

    def write(self, text: str) -> None:
        from IPython.display import display

        content = {"text/plain": text.strip()} if text.strip() else {}
        if self._display is not None:
            self._display.update(content, raw=True)
        elif content:
            self._display = display(content, raw=True, display_id=True)

    def flush(self) -> None:
        """Nothing is held back."""
