"""The cache of compiled loops. Each `compiled(halved)` starts as a new process would, with only the disk."""

import gc
import os
import subprocess
import sys

import numba
import pytest

from csrecover._jit import compiled


def halved(x):
    return x / 2


@pytest.fixture(autouse=True)
def cache(tmp_path, monkeypatch):
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path))
    return tmp_path


def was_cached(x=3.0):
    loop = compiled(halved)
    assert loop(x) == x / 2
    return bool(loop.stats.cache_hits)


DAMAGE = {
    "empty": lambda data: b"",
    "cut off": lambda data: data[: len(data) // 2],
    "zeros": lambda data: bytes(len(data)),
    "a hole": lambda data: data[: len(data) // 4] + bytes(64) + data[len(data) // 4 + 64 :],
}


@pytest.mark.parametrize("damage", DAMAGE)
@pytest.mark.parametrize("suffix", ["nbi", "nbc"])
def test_a_damaged_cache_is_compiled_again_and_mended(cache, suffix, damage):
    assert not was_cached()
    (file,) = cache.rglob(f"*.{suffix}")
    file.write_bytes(DAMAGE[damage](file.read_bytes()))
    assert [was_cached(), was_cached()] == [False, True]


def test_code_for_another_type_is_never_run(cache):
    assert [was_cached(3.5), was_cached(3)] == [False, False]
    for_floats, for_integers = sorted(cache.rglob("*.nbc"))
    for_floats.write_bytes(for_integers.read_bytes())
    assert [was_cached(3.5), was_cached(3.5), was_cached(3)] == [False, True, True]


def test_a_cache_that_cannot_be_saved_is_done_without(cache):
    assert not was_cached()
    (index,) = cache.rglob("*.nbi")
    index.unlink()
    index.mkdir()
    assert not was_cached()


@pytest.mark.parametrize("enabled", [False, True])
def test_a_compilation_that_fails_leaves_the_collector_as_it_was(enabled):
    (gc.enable if enabled else gc.disable)()
    try:
        with pytest.raises(numba.TypingError):
            compiled(halved)("text")
        assert gc.isenabled() == enabled
    finally:
        gc.enable()


def test_a_loop_in_place_loads_in_a_new_process_and_others_compile_after_it(cache):
    (script := cache / "script.py").write_text("""
import numpy as np
from csrecover._jit import compiled, compiled_in_place

@compiled_in_place
def double(x):
    for i in range(x.size):
        x[i] *= 2

double(x := np.ones(2))
print(x, len(double.stats.cache_hits), compiled(lambda x: x + 1)(x))
""")
    options = {"env": os.environ | {"NUMBA_CACHE_DIR": str(cache)}, "capture_output": True, "text": True, "check": True}
    outputs = [subprocess.run([sys.executable, script], **options).stdout for _ in range(2)]
    assert outputs == ["[2. 2.] 0 [3. 3.]\n", "[2. 2.] 1 [3. 3.]\n"]
