"""The program: its commands, and how their errors become one line and an exit status."""

import atexit
import gc
import io
import os
import sys
import warnings
from collections.abc import Sequence

import click

from .. import ConvergenceWarning, __version__
from ._blur import blur
from ._compare import compare
from ._deblur import deblur
from ._reconstruct import reconstruct
from ._recover import recover
from ._report import BAD_INPUT, INPUT_ERRORS, complain, describe
from ._studies import demo, paper

_INTERRUPTED = 130


@click.group(
    commands=[demo, recover, reconstruct, deblur, blur, compare, paper],
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 110},
    epilog="""\b
Examples:
  csrecover demo
  csrecover deblur photo.jpg --psf disk:4 -o sharp.png
  csrecover recover A.npy b.csv -o x.csv
  csrecover reconstruct A.npy b.csv --shape 64,64 -o picture.png

Exit status: 0 done, 1 not converged (the output is still written), 2 bad input.""",
)
@click.version_option(__version__, message="csrecover %(version)s")
def program() -> None:
    """Recover sparse signals and pictures, and deblur images with the diagonal PRP projection method (DPPM)."""


def main(arguments: Sequence[str] | None = None) -> int:
    """Run the command line on `arguments`, by default the process's own, and return the exit status."""
    if arguments is None:
        _set_up_process()
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ConvergenceWarning)  # The report and the exit status say so.
        warnings.showwarning = lambda message, *where, **more: click.echo(f"warning: {message}", err=True)
        try:
            return int(program.main(arguments, "csrecover", standalone_mode=False) or 0)
        except click.exceptions.NoArgsIsHelpError as error:
            click.echo(error.format_message())
            return 0
        except click.UsageError as error:
            complain(f"{error.format_message()} See '{error.ctx.command_path if error.ctx else 'csrecover'} --help'.")
        except click.Abort as error:
            if not isinstance(error.__context__, EOFError):  # Click takes the end of any file for Ctrl-D at a prompt.
                complain("interrupted")
                return _INTERRUPTED
            complain(f"a file or a connection ended too early ({error.__context__})")
        except INPUT_ERRORS as error:
            complain(describe(error))
    return BAD_INPUT


def _set_up_process() -> None:
    os.environ["MPLBACKEND"] = "agg"  # Pictures only go to files, so no window system is started.
    atexit.register(gc.freeze)  # The last collections of Numba's many objects would take a quarter of a short run.
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="replace")  # A legacy code page lacks some symbols, and some file names.
