import gzip
import os
import pickle
from pathlib import Path

import h5py
import numpy as np
import pytest
from numpy.testing import assert_array_equal
from scipy import io, sparse

import csrecover as cs

REAL = np.random.default_rng(0).standard_normal((3, 4))
COMPLEX = REAL - 1j * REAL[::-1]


@pytest.mark.parametrize("suffix", ["npy", "npz", "mat", "mtx", "mtx.gz", "csv", "tsv", "txt"])
@pytest.mark.parametrize(
    "array",
    [REAL, COMPLEX, REAL[0], np.arange(12).reshape(3, 4), REAL.astype(">f8").T, REAL > 0],
    ids=["real", "complex", "vector", "counting", "big-endian", "boolean"],
)
def test_arrays_come_back_exactly(array, suffix):
    cs.write_array(f"a.{suffix}", array)
    back = cs.read_array(f"a.{suffix}")
    assert back.shape == array.shape
    assert back.dtype.isnative
    assert_array_equal(back, array)


@pytest.mark.parametrize(("suffix", "stays"), [("npz", True), ("mat", True), ("mtx", True), ("csv", False)])
def test_sparse_matrices_stay_sparse_where_they_can(suffix, stays):
    matrix = COMPLEX * (REAL > 0)
    cs.write_array(f"a.{suffix}", sparse.csc_matrix(matrix))
    back = cs.read_array(f"a.{suffix}")
    assert isinstance(back, sparse.csr_array) == stays
    assert_array_equal(back.toarray() if stays else back, matrix)


@pytest.mark.parametrize("file", ["a.npz", "a.mat"])
def test_several_variables_are_listed_and_picked(file):
    variables = {"A": REAL, "b": REAL[0], "title": "text"}
    np.savez(file, **variables) if file.endswith("npz") else io.savemat(file, variables)
    with pytest.raises(ValueError, match=r"several variables: A \(3×4\), b \((1×)?4\);"):
        cs.read_array(file)
    with pytest.raises(ValueError, match="no variable 'c'"):
        cs.read_array(f"{file}:c")
    assert_array_equal(cs.read_array(f"{file}:b"), REAL[0], strict=True)


def test_a_variable_is_named_on_writing():
    cs.write_array("a.mat:signal", REAL)
    cs.write_array("a.npz:file", REAL)
    assert_array_equal(io.loadmat("a.mat")["signal"], REAL)
    with np.load("a.npz") as archive:
        assert_array_equal(archive["file"], REAL)


@pytest.mark.skipif(os.name == "nt", reason="Windows allows no colon in a name")
def test_a_colon_may_be_part_of_the_name():
    np.savez("12:30.npz", A=REAL, b=REAL[0])
    cs.write_array("12:30.npy", REAL)
    assert_array_equal(cs.read_array("12:30.npz:A"), cs.read_array("12:30.npy"))


def test_the_content_decides_when_the_suffix_names_no_format():
    cs.write_array("a.npz", REAL)
    assert_array_equal(cs.read_array(Path("a.npz").rename("a.dat")), REAL)


def test_mat_version_4():
    io.savemat("a.mat", {"z": COMPLEX, "s": sparse.csc_array(REAL)}, format="4")
    assert_array_equal(cs.read_array("a.mat:z"), COMPLEX)
    assert_array_equal(cs.read_array("a.mat:s").toarray(), REAL)


def test_doubles_that_matlab_stored_as_bytes_are_doubles():
    io.savemat("a.mat", {"A": np.array([[200, 100], [1, 2]], np.uint8)})
    data = bytearray(Path("a.mat").read_bytes())
    assert data[144] == 9  # The class: uint8
    data[144] = 6  # double
    Path("a.mat").write_bytes(data)
    assert_array_equal(cs.read_array("a.mat"), np.array([[200.0, 100], [1, 2]]), strict=True)


def test_cells_and_structures():
    cell = np.empty((1, 3), object)
    cell[0] = ["text", REAL, COMPLEX]
    io.savemat("a.mat", {"s": {"kernels": cell, "count": np.int32([3, 4])}})
    assert_array_equal(cs.read_array("a.mat:s.kernels{3}"), COMPLEX)
    assert_array_equal(cs.read_array("a.mat:s.count"), [3, 4])
    with pytest.raises(ValueError, match=r"s.kernels\{2\} \(3×4\)"):
        cs.read_array("a.mat")


def test_mat_version_7_3():
    def put(group, name, array, matlab_class="double"):
        group[name] = array.T
        group[name].attrs["MATLAB_class"] = np.bytes_(matlab_class)
        return group[name]

    matrix, cube = sparse.csc_array(REAL * (REAL > 0)), np.arange(24.0).reshape(2, 3, 4)
    with h5py.File("a.mat", "w", userblock_size=512) as file:
        put(file, "z", np.rec.fromarrays([COMPLEX.real, COMPLEX.imag], names="real,imag"))
        put(file, "title", np.uint16([[72, 105]]), "char")
        inner = put(file.create_group("#refs#"), "a", cube)
        put(file.create_group("s"), "c", np.array([[inner.ref]], h5py.ref_dtype), "cell")
        file["s"].attrs["MATLAB_class"] = np.bytes_("struct")
        group = file.create_group("S")
        group.attrs.update(MATLAB_class=np.bytes_("double"), MATLAB_sparse=3)
        group.update(data=matrix.data, ir=matrix.indices.astype("u8"), jc=matrix.indptr.astype("u8"))
    with open("a.mat", "r+b") as stream:
        stream.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM")
    assert_array_equal(cs.read_array("a.mat:z"), COMPLEX)
    assert_array_equal(cs.read_array("a.mat:s.c{1}"), cube)
    assert_array_equal(cs.read_array("a.mat:S").toarray(), matrix.toarray())
    with pytest.raises(ValueError, match=r"S \(3×4\), s.c\{1\} \(2×3×4\), z \(3×4\);"):
        cs.read_array("a.mat")


MARKET = "%%MatrixMarket matrix coordinate real skew-symmetric\n% née\n\n3 3 2\n2 1 +1.5D+00\n\n 3  2\t-2\n"


@pytest.mark.parametrize(
    "data",
    [
        MARKET.encode(),
        MARKET.upper().strip().encode("utf-16"),
        MARKET.replace("\n", "\r\n").encode("utf-8-sig"),
        gzip.compress(MARKET.encode("cp1252")),
    ],
    ids=["plain", "utf-16", "windows", "gzip"],
)
def test_matrix_market_as_people_save_it(data):
    Path("a.mtx").write_bytes(data)
    assert_array_equal(cs.read_array("a.mtx").toarray(), [[0, -1.5, 0], [1.5, 0, 2], [0, -2, 0]])


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("1.5", "1,5", "line 5"),
        ("real", "integer", "line 5"),
        ("3 3 2", "3 3 3", "cut off"),
        ("2 1 ", "4 1 ", "bounds"),
    ],
)
def test_damaged_matrix_market(old, new, cause):
    Path("a.mtx").write_bytes(MARKET.replace(old, new).encode())
    with pytest.raises(ValueError, match=cause):
        cs.read_array("a.mtx")


@pytest.mark.parametrize(
    "samples", [np.uint8([0, 128, 192]), np.int16([-32768, 0, 16384]), np.int32([-(2**31), 0, 2**30])]
)
def test_sound_runs_from_minus_one_to_one(samples):
    io.wavfile.write("a.wav", 8000, samples)
    assert_array_equal(cs.read_array("a.wav"), [-1, 0, 0.5])


def test_sound_is_written_unclipped_and_needs_a_rate():
    with pytest.raises(ValueError, match="sample rate"):
        cs.write_array("a.wav", [0.5, -2])
    cs.write_array("a.wav", [[0.5, -2], [0, 1]], rate=8000)
    rate, samples = io.wavfile.read("a.wav")
    assert (rate, samples.tolist()) == (8000, [[0.5, -2], [0, 1]])


class Trap:
    def __reduce__(self):
        return os.mkdir, ("unpickled",)


@pytest.mark.parametrize("file", ["a.npy", "a.npz", "a.pkl"])
def test_nothing_is_unpickled(file):
    np.save("a.npy", np.array([Trap()]))
    np.savez("a.npz", x=np.array([Trap()]))
    Path("a.pkl").write_bytes(pickle.dumps(Trap()))
    with pytest.raises(ValueError, match="pickle"):
        cs.read_array(file)
    assert not Path("unpickled").exists()


def test_a_sparse_matrix_with_indices_out_of_range_is_refused():
    np.savez("a.npz", format="csr", shape=[2, 2], data=[1.0], indices=[99], indptr=[0, 1, 1])
    with pytest.raises(ValueError, match="damaged"):
        cs.read_array("a.npz")
