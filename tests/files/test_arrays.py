import gzip
import os
import pickle
import struct
import tracemalloc
import zlib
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
        ("real", "pattern", "line 5"),
        *(
            ("-2\n", f"{word}\n", "line 7")
            for word in ("1.5.2", "2e", "1e2.5", "1e2e2", "1+3", "1-3", "2x", "0x1", "2 7")
        ),
        ("-2\n", "1.5-2.5\n", "line 7"),
        ("\t-2", "", "line 7"),
        ("2 1 ", "2 1.5 ", "line 5"),
        ("2 1 ", "2.0 1 ", "line 5"),
        ("3 3 2", "3 3 1", "inconsistent"),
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


def test_fortran_exponents_in_matrix_market():
    words = {
        "0.1234+101": 1.234e100,
        "1.5+3": 1500,
        "-.25-101": -0.25e-101,
        "+2.+2": 200,
        "1Q-2": 0.01,
        "-Inf": -np.inf,
    }
    Path("a.mtx").write_text("\n".join(["%%MatrixMarket matrix array real general", "6 1", *words]))
    assert_array_equal(cs.read_array("a.mtx"), list(words.values()))
    Path("a.mtx").write_text("%%MatrixMarket matrix coordinate complex general\n1 1 1\n% a\n1 1 1.5+3 -2.5-1\n% b\n")
    assert_array_equal(cs.read_array("a.mtx").toarray(), [[1500 - 0.25j]])


@pytest.mark.parametrize("layout", ["csr", "csc", "coo", "dia", "bsr", "lil", "dok"])
@pytest.mark.parametrize("file", ["a.npz:A", "a.npz:data", "a.npz:Größe", "a.mat:A", "a.mtx"])
def test_a_sparse_matrix_is_read_by_the_name_that_it_was_written_under(file, layout):
    cs.write_array(file, sparse.coo_array(REAL).asformat(layout))
    for name in (file, file[:5]):
        assert_array_equal(cs.read_array(name).toarray(), REAL)


def test_a_named_sparse_matrix_is_still_scipys():
    cs.write_array("a.npz:A", sparse.csr_array(REAL))
    assert_array_equal(sparse.load_npz("a.npz").toarray(), REAL)
    with pytest.raises(ValueError, match=r"no variable 'B'.*'A'"):
        cs.read_array("a.npz:B")
    sparse.save_npz("b.npz", sparse.csr_array(REAL))
    assert_array_equal(cs.read_array("b.npz:B").toarray(), REAL)
    assert_array_equal(cs.read_array("b.npz:data"), REAL.ravel())


@pytest.mark.parametrize("compressed", [False, True])
@pytest.mark.parametrize("name", ["t", "results"])
def test_an_object_leaves_the_other_variables_readable(name, compressed):
    def element(kind, data):
        if len(data) <= 4:
            return struct.pack("<2H4s", kind, len(data), data)
        return struct.pack("<2I", kind, len(data)) + data + bytes(-len(data) % 8)

    def saved(**variables):
        io.savemat("a.mat", variables, do_compression=compressed)
        return Path("a.mat").read_bytes()

    words = b"".join(element(1, word) for word in (name.encode(), b"MCOS", b"table"))
    table = element(14, element(6, struct.pack("<2I", 17, 0)) + words + element(14, bytes(8)))
    if compressed:
        table = struct.pack("<2I", 15, len(zlib.compress(table))) + zlib.compress(table)
    large = np.random.default_rng(0).standard_normal((40, 50))
    Path("a.mat").write_bytes(saved(A=large) + table + saved(s={"z": COMPLEX})[128:])
    assert_array_equal(cs.read_array("a.mat:A"), large)
    assert_array_equal(cs.read_array("a.mat:s.z"), COMPLEX)
    with pytest.raises(ValueError, match=f"{name} is a MATLAB object"):
        cs.read_array(f"a.mat:{name}")
    Path("a.mat").write_bytes(saved(A=large) + table)
    assert_array_equal(cs.read_array("a.mat"), large)


@pytest.mark.parametrize("dtype", ["u1", "i1", "u2", "i2", ">i2", "u4", "i4"])
def test_integer_sound_spans_its_type(dtype):
    low, half = np.iinfo(dtype).min, 2 ** (np.iinfo(dtype).bits - 1)
    samples = np.array([low, low + half, low + half + half // 2], dtype)
    cs.write_array("a.wav", samples, rate=8000)
    assert_array_equal(cs.read_array("a.wav"), [-1, 0, 0.5])
    assert_array_equal(io.wavfile.read("a.wav")[1], samples if dtype in ("u1", "i2", ">i2", "i4") else [-1, 0, 0.5])


def test_sound_of_plain_whole_numbers_warns_if_it_is_too_loud(recwarn):
    cs.write_array("a.wav", [0, 1, -1], rate=8000)
    assert_array_equal(cs.read_array("a.wav"), [0, 1, -1])
    assert not recwarn
    with pytest.warns(UserWarning, match="no full scale"):
        cs.write_array("b.wav", [0, 16384], rate=8000)


SOUND = b"fmt " + struct.pack("<I2H2I2H", 16, 1, 1, 8000, 16000, 2, 16) + b"data\xff\xff\xff\xff" + b"\0\x40" * 100


def rf64(whole, samples):
    lengths = struct.pack("<I3QI", 28, 2 * whole + 72, 2 * samples, samples, 0)
    return b"RF64\xff\xff\xff\xffWAVEds64" + lengths + SOUND


@pytest.mark.parametrize("data", [rf64(100, 100), b"RIFF\xff\xff\xff\xffWAVE" + SOUND], ids=["RF64", "from a pipe"])
def test_sound_without_a_plain_length_takes_only_the_memory_that_it_needs(data):
    Path("a.wav").write_bytes(data)
    tracemalloc.start()
    try:
        assert_array_equal(cs.read_array("a.wav"), [0.5] * 100)
        assert tracemalloc.get_traced_memory()[1] < 2**26
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize("lengths", [(101, 101), (8000, 8000), (2**39, 2**39), (100, 2**39), (2**62, 100)], ids=str)
def test_a_cut_off_rf64_file_is_refused(lengths):
    Path("a.wav").write_bytes(rf64(*lengths))
    with pytest.raises(ValueError, match="is cut off: it should have"):
        cs.read_array("a.wav")


def test_the_chunks_beside_a_wav_files_samples_are_kept_or_named():
    cs.write_array("a.wav", np.int16([0, 16384, -32768]), rate=8000)
    tags = b"bext\3\0\0\0abc\0" + b"LIST\4\0\0\0INFO"
    body = Path("a.wav").read_bytes()[8:] + b"PEAK\2\0\0\0xx" + tags
    Path("a.wav").write_bytes(b"RIFF" + len(body).to_bytes(4, "little") + body)
    with pytest.warns(UserWarning, match="without the WAV chunk PEAK$"):
        cs.write_image("b.wav", cs.read_array("a.wav"), like="a.wav")
    written = Path("b.wav").read_bytes()
    assert written.endswith(tags)
    assert int.from_bytes(written[4:8], "little") == len(written) - 8
    assert cs.read_array("b.wav").tolist() == [0, 0.5, -1]
