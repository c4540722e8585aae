"""The program as a whole, mostly in processes of its own."""

import inspect
import os
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import csrecover as cs
from csrecover.cli._program import program


def python(*arguments, **environment):
    kept = {name: value for name, value in os.environ.items() if name != "NUMBA_CACHE_DIR"}
    return subprocess.run([sys.executable, *arguments], capture_output=True, text=True, env=kept | environment)


@pytest.mark.parametrize("command", ["", *program.commands])
def test_help_has_examples(run, command):
    assert f"csrecover {command}" in run(f"{command} --help").out.partition("Examples:")[2]


def test_help_loads_no_heavy_library():
    script = "import sys; from csrecover.cli import main; main(['--help']); print(*sys.modules)"
    loaded = set(python("-c", script).stdout.splitlines()[-1].split())
    assert "click" in loaded
    assert not loaded & {"numpy", "scipy", "numba", "matplotlib", "PIL"}


@pytest.mark.parametrize("name", ["recover", "deblur", "blur"])
def test_every_argument_of_the_function_is_an_option(name):
    wanted = {
        key for key, item in inspect.signature(getattr(cs, name)).parameters.items() if item.kind is item.KEYWORD_ONLY
    }
    assert wanted - {parameter.name for parameter in program.commands[name].params} <= {"callback"}


def test_an_unknown_command_is_one_line(refused):
    assert "sharpen" in refused("sharpen photo.png")


def test_the_exit_status_reaches_the_shell():
    result = python("-m", "csrecover", "recover", "absent.npy", "absent.csv")
    assert (result.returncode, result.stderr) == (2, "csrecover: absent.npy: there is no such file\n")


def test_a_report_survives_a_terminal_without_unicode(photo):
    result = python("-m", "csrecover", "blur", "sharp.png", "--psf=box:3", "-o", "out.png", PYTHONIOENCODING="cp437")
    assert (result.returncode, result.stderr) == (0, "")


def test_an_installation_with_no_writable_cache_deblurs(photo):
    """A plain file stands wherever a cache folder would go. Unlike permissions, that also stops root."""
    shutil.copytree(Path(cs.__file__).parent, "csrecover", ignore=shutil.ignore_patterns("__pycache__"))
    for package in Path("csrecover").rglob("__init__.py"):
        package.with_name("__pycache__").touch()
    Path("home").touch()
    home = dict.fromkeys(["HOME", "USERPROFILE", "XDG_CACHE_HOME", "LOCALAPPDATA"], str(Path("home").resolve()))
    before = set(Path().rglob("*"))
    script = "import sys, csrecover.cli as cli; print(cli.__file__); sys.exit(cli.main())"
    result = python("-c", script, "deblur", "blurred.png", "--psf=disk:2", "-o", "out.npy", **home)
    assert (result.returncode, result.stderr) == (0, "")
    assert Path(result.stdout.splitlines()[0]).samefile("csrecover/cli/__init__.py")
    assert set(Path().rglob("*")) - before == {Path("out.npy")}
    assert cs.isnr(*photo, np.load("out.npy")) > 2


@pytest.mark.parametrize(
    ("error", "status", "words"), [(KeyboardInterrupt, 130, "interrupted"), (EOFError, 2, "ended too early")]
)
def test_only_an_interrupt_is_called_one(run, monkeypatch, error, status, words):
    def fail(**options):
        raise error

    monkeypatch.setattr(program.commands["demo"], "callback", fail)
    assert words in run("demo", status).err


@pytest.mark.parametrize(
    "command",
    [
        "demo",
        "paper",
        "recover A.npy b.csv",
        "compare A.npy b.csv",
        "reconstruct A.npy b.csv --shape 8,8 -o out.npy",
        "deblur blurred.png --psf disk:2 -o out.png",
        "deblur blurred.png --psf auto -o out.png",
    ],
)
def test_every_command_that_solves_hands_on_its_workers(refused, photo, problem, command):
    assert "workers must not be 0" in refused(f"{command} --workers 0")
