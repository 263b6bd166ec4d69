"""Readers: conventions, files as people save them, and damaged files."""

import bz2
import gzip
import io
import lzma
import subprocess
import sys
import zipfile

import numpy as np
import pytest
import scipy.io
import scipy.sparse as sp
from hypothesis import given, settings
from hypothesis import strategies as st

from sdpadmm import InputError, TooLargeError, solve
from sdpadmm.cones import PSD, Free, NonNegative
from sdpadmm.io import load, read_csv, read_dimacs, read_qaplib, read_sdpa, write_sdpa

from ..helpers.planted_problems import cycle, plant, verified
from ..helpers.sample_files import CBF, COMPLEX_SDPA, DENSE_SDPA, QBSOLV, SDPA, TERMS
from ..helpers.sample_sizes import cases

RING = "".join(f"e {k + 1} {(k + 1) % 5 + 1}\n" for k in range(5))
BINARY = b"15\nc x\np edge 5 5\n" + bytes([0, 0x80, 0x40, 0x20, 0x90])
TABLE = np.array([[1.5, 2], [1.25, -3], [10, 0.125], [11, 1]])
CSV = "1.5,2\n1.25,-3\n10,.125\n11,1\n"

# A name, its text, the options, and the optimum.
SAMPLES = [
    ("lmi.dat-s", SDPA, {}, 13 / 3),
    ("isolated.clq", "c café\np edge 6 5\n" + RING, {}, 1 + 5**0.5),
    (
        "both-ways.col",
        "p col 5 10\n" + RING + "".join(f"e {(k + 1) % 5 + 1} {k + 1}\n" for k in range(5)),
        {"model": "maxcut"},
        (25 + 5 * 5**0.5) / 8,
    ),
    ("convention.sparse", "2 3\n1 1 -3\n1 2 2\n2 2 -3\n", {}, -25 / 8),
    ("signed.0", "3 3\n1 2 2\n2 3 -1\n1 3 0\n", {}, 2),
    ("asymmetric.dat", "2\n\n0 1\n2 0\n\n0 3 5\n0\n", {}, 11),
    ("network.dat", "3 3 2\n1 2 1000\n3 1 0.5\n2 3 1000\n", {}, 0.5),
    ("points.csv", CSV, {"clusters": 1}, 4 * TABLE.var(axis=0).sum()),
    ("both.cbf", CBF, {}, 4),
    ("box.in", "2\n1 -1\n-4 3\n3 1\n", {}, 1.5),
    ("path.edges", "10 20 2\n20 35 1.5\n", {}, 3.5),
    ("path.mtx", "%%MatrixMarket matrix coordinate pattern symmetric\n% x\n3 3 3\n1 1\n2 1\n3 2\n", {}, 2),
    ("dense.dat", DENSE_SDPA, {}, 13 / 3),
    ("hermitian.dat-c", COMPLEX_SDPA, {}, 5),
    ("marked.dat-s", SDPA.replace("1 3\n", "1 3 * at least\n") + "*INTEGER\n*2\n*RANK1\n*1\n", {}, 13 / 3),
    ("sequence.cbf", CBF + "PSDVARRANK1\n1\n0\nCHANGE\nOBJBCOORD\n7\n", {}, 4),
    ("bits.qubo", QBSOLV, {}, -2.5),
    ("bits.txt", TERMS, {"model": "qubo"}, -2.5),
    ("weights.clq", "p edge 3 2\ne 1 2 2\ne 2 3 1.5\n", {"model": "maxcut"}, 3.5),
]


def zipped(*members):
    with zipfile.ZipFile(buffer := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members:
            archive.writestr(zipfile.ZipInfo(name), content, zipfile.ZIP_DEFLATED)
    return buffer.getvalue()


def as_cells(text, separator):
    return "".join(f"{separator.join(line.split()) if line[:1] not in '#%*' else line}\n" for line in text.splitlines())


FORMS = {
    "a title": lambda text: f"Results of March 2024\n\n{text}".encode(),
    "upper case": lambda text: text.upper().encode(),
    "lower case": lambda text: text.lower().encode(),
    "commas": lambda text: as_cells(text, ",").encode(),
    "semicolons": lambda text: (as_cells(text.replace(",", " "), ";").replace(".", ",") + ";;\n").encode(),
    "zip": lambda text: zipped(("a/", ""), ("a/b", text), ("__MACOSX/a/._b", "x")),
    "plain": str.encode,
    "utf-8 with a mark": lambda text: text.encode("utf-8-sig"),
    "utf-16": lambda text: text.encode("utf-16"),
    "utf-16 big-endian, unmarked": lambda text: text.encode("utf-16-be"),
    "utf-32": lambda text: text.encode("utf-32"),
    "windows": lambda text: text.replace("\n", "\r\n").encode("cp1252") + b"\x1a",
    "old mac": lambda text: text.replace("\n", "\r").encode("mac-roman"),
    "tabs and blank lines": lambda text: ("\n" + text.replace(" ", "\t").replace("\n", " \n\n")).encode(),
    "no last newline": lambda text: text.rstrip().encode(),
    "typeset": lambda text: text.replace(" ", "\xa0").replace("-", "\u2212").encode(),
    "gzip": lambda text: gzip.compress(text.encode()),
    "bzip2": lambda text: bz2.compress(text.encode()),
    "xz of utf-16": lambda text: lzma.compress(text.encode("utf-16")),
}
each_sample = pytest.mark.parametrize(
    ("name", "text", "options", "value"), SAMPLES, ids=[sample[0] for sample in SAMPLES]
)


def data_of(problem):
    return problem.C, problem.A_eq.toarray(), problem.b_eq, problem.lower, problem.offset


@each_sample
def test_each_format_gives_its_value_however_it_is_saved(write, name, text, options, value):
    clean = load(write(name, text), **options)
    verified(clean, solve(clean), value)
    for form, save in FORMS.items():
        # So short a FAP may be a list of edges, and needs its suffix.
        for saved in (name, name.upper() + ".GZ", *["no-suffix"] * (name != "network.dat")):
            np.testing.assert_equal(data_of(load(write(saved, save(text)), **options)), data_of(clean), err_msg=form)


def test_sdpa_syntax(write):
    text = (
        '* a comment\n"another\n2 = mDIM\n 2=nBLOCK\n(2, -2) = bLOCKsTRUCT\n{+1.0e+00,\n 4.0D+00}\n'
        "0 1 2 1 -1.0d0\n0,2,1,1,3\n* in between\n1 1 1 1 1\n1 2 1 1 1\n2 1 2 2 +1\n2 2 2 2 1\n0 1 1 2 -1\n"
    )
    np.testing.assert_equal(data_of(read_sdpa(write("a", text))), data_of(read_sdpa(write("b", SDPA))))


def test_sdpa_verdicts_speak_of_the_lmi(write):
    no_point, no_limit = "1\n1\n-2\n1\n0 1 1 1 1\n1 1 1 1 1\n1 1 2 2 -1\n", "1\n1\n1\n-1\n1 1 1 1 1\n"
    neither = "1\n1\n-2\n-1\n0 1 2 2 1\n1 1 1 1 1\n"
    statuses = [solve(read_sdpa(write("a", text))).status for text in (no_point, no_limit, neither)]
    assert statuses == ["infeasible", "unbounded", "infeasible"]


@given(seed=st.integers(0, 10**6), bounds=st.booleans(), suffix=st.sampled_from(["", ".gz", ".xz"]))
@settings(max_examples=10)
def test_a_written_sdpa_file_holds_the_same_problem(write, seed, bounds, suffix):
    path = write("written.dat-s" + suffix, "")
    plain = plant(seed, [PSD(3), NonNegative(2)], 4).problem(maximize=True)
    write_sdpa(plain, path)
    assert read_sdpa(path).A_eq.toarray() == pytest.approx(plain.A_eq.toarray(), rel=1e-15)
    planted = plant(seed, [PSD(3), Free(1), NonNegative(2)], 4, 2, bounds)
    write_sdpa(planted.problem(offset=100), path)
    assert solve(read_sdpa(path)).objective == pytest.approx(-planted.value - 100, rel=1e-5)


def test_the_writer_refuses_what_the_format_cannot_hold(tmp_path):
    with pytest.raises(InputError, match="linear"):
        write_sdpa(plant(Q="weights").problem(), tmp_path / "a")
    assert not list(tmp_path.iterdir())


def test_binary_graphs_remarks_and_extra_header_tokens(write):
    for content in (BINARY, gzip.compress(BINARY), "p edge 5 5\n" + RING + "max indep set = { 1, 3 }\n"):
        assert np.array_equal(read_dimacs(write("ring.b", content)).toarray(), cycle(5))
    A, B = read_qaplib(write("a.dat", "2 11\n0 1\n2 0\n0 3\n5 0\n"))
    assert (A.tolist(), B.tolist()) == ([[0, 1], [2, 0]], [[0, 3], [5, 0]])


@pytest.mark.parametrize(
    "text",
    [
        "x,y\n" + CSV,
        "Measurements of 2024\n\nx,y\n" + CSV,
        "Measurements;;\nname;x;y\na;1,5;2\nb;1,25;-3\n;;\nc;10;0,125\nd;11;1\n",
        'sep=,\n"x","y","kind"\n"1.5","2","a, b"\n1.25,-3,a\n10,0.125,b\n11,1,\n',
        "1,5\t2\n1,25\t-3\n10\t0,125\n11\t1\n",
        '"1,5",2\n"1,25",-3\n10,"0,125"\n11,1\n',
        ",x,y\n0,1.5,2\n1,1.25,-3\n2,10,.125\n3,11,1\n",
        "  1.5   2\n 1.25  -3\n10  .125\n11 1\n",
        CSV.replace("\n", ",\n"),
    ],
)
def test_tables_as_spreadsheets_save_them(write, text):
    assert np.array_equal(read_csv(write("a.csv", text)), TABLE)


def test_choosing_columns_and_rows(write):
    path = write("a.csv", "a,1,2,3\nb,4,?,6\nc,7,8,9\n")
    assert read_csv(path, columns=[2, 4]).tolist() == [[1, 3], [4, 6], [7, 9]]
    assert read_csv(path, rows=1).tolist() == [[1, 2, 3]]


@pytest.mark.parametrize(
    ("name", "content", "cause"),
    [
        ("a.dat-s", SDPA + "1 1 1 1 2\n", "line 12: .* line 8 gave it"),
        ("a.dat-s", SDPA + "0 1 2 1 5\n", "line 12: .* line 6 gave it"),
        ("a.dat-s", SDPA[:-4], "line 11: .*cut off"),
        ("a.dat-s", SDPA[:-20], "line 9: .*cut off"),
        ("a.dat-s", "2\n2\n2 -2\n1\n", "line 4: .*cut off"),
        ("a.dat-s", SDPA + "1 1 3 1 2\n", "line 12: the index 3 is out of range"),
        ("a.dat-s", SDPA + "3 1 1 1 2\n", "line 12: the matrix number 3"),
        ("a.dat-s", SDPA + "1 2 1 2 2\n", "line 12: an entry off the diagonal"),
        ("a.dat-s", SDPA + "1 1 1 2 nan\n", "line 12: 'nan' is not a finite number"),
        ("a.dat-s", "1\n1\n900000000\n1\n", "line 3: .* needs about"),
        ("a.dat-s", "2000000\n1\n2\n1\n", "cut off"),
        ("a.clq", "p edge 5 6\n" + RING, "line 1: the header declares 6 edges"),
        ("a.clq", "p edge 4 5\n" + RING, "line 5: vertex 5|line 6: vertex 5"),
        ("a.clq", RING, "line 1: expected 'p edge"),
        ("a.clq", "p edge 2000000000 1\ne 1 2\n", "line 1: .* needs about"),
        ("a.b", BINARY[:-1], "5 bytes of edges"),
        ("a.sparse", "2 3\n1 1 -3\n", "line 1: the header declares 3"),
        ("a.sparse", "2 2\n1 2 -3\n2 1 4\n", "line 3: .* line 2 gave it"),
        ("a.sparse", "2 1\n0 1 -3\n", "line 2: index 0"),
        ("a.dat", "2\n0 1\n2 0\n0 3\n", "line 4: .*cut off"),
        ("a.csv", "x,y\n1,2\n3,?\n5,6\n", "line 3: the cell in row 2, column 2 is missing"),
        ("a.csv", "1,\n3,4\n5,6\n", "line 1: the cell in row 1, column 2 is missing"),
        ("a.csv", "1,2\n3\n5,6\n", "line 2: column 2 is missing"),
        ("a.csv", "1,2\n3,four\n5,6\n", "line 2: row 2, column 2: 'four'"),
        ("a.csv", "1,2\n#DIV/0!,4\n5,6\n", "line 2: row 2, column 1: '#DIV/0!'"),
        ("a.csv", "1,5;2.5\n3;4\n", "decimal commas"),
        ("a.csv", '"1,234",2\n"5,678",4\n', "decimals or thousands"),
        ("a.csv", "1,5%\n2,6%\n", "not a plain number"),
        ("a.txt", "what is this\n", "give --model"),
        ("a.dat", "", "empty"),
        ("a.gz", gzip.compress(SDPA.encode(), mtime=0)[:-9], "damaged or cut off"),
        ("a.mat", "text", "not a readable MATLAB file"),
    ],
)
def test_a_bad_file_is_refused_with_its_name_and_the_cause(write, name, content, cause):
    path = write(name, content)
    with pytest.raises(InputError, match=cause) as error:
        load(path, clusters=1 if name.endswith(".csv") else None)
    assert str(error.value).startswith(str(path))


def test_an_archive_without_end_is_refused(write):
    with pytest.raises(TooLargeError, match="unpacks to over"):
        load(write("bomb.gz", gzip.compress(b"1\n" * 2**23) * 2000))


def test_a_zip_must_hold_one_file_of_a_sound_size(write):
    with pytest.raises(InputError, match="holds 2: 'a', 'b'"):
        load(write("a.zip", zipped(("a", SDPA), ("b", SDPA))))
    with pytest.raises(TooLargeError, match="unpacks to over"):
        load(write("a.zip", zipped(("a.gz", gzip.compress(b"1\n" * 2**23) * 200))))
    assert repr(load(write("a.zip", zipped(("a.sparse", "2 1\n1 2 3\n"))))).startswith("Problem(minimize")


@pytest.mark.parametrize("more", [[], ["--jobs", "2"]])
def test_standard_input(write, more):
    command = [sys.executable, "-m", "sdpadmm", "solve", "-", str(write("a", SDPA)), "--json", *more]
    done = subprocess.run(command, input=gzip.compress(SDPA.encode()), capture_output=True, check=True)
    assert done.stdout.count(b'"objective": 4.333') == 2


def matlab(compress=False, **variables):
    scipy.io.savemat(buffer := io.BytesIO(), variables, do_compression=compress)
    return buffer.getvalue()


def sedumi(**changes):
    """A free entry equal to -1, x = 2, |(3, 4)| <= t, 2 u v >= 16 with v = 2, and X12 = 1 at least trace: 12 in all."""
    A = np.zeros((7, 12))
    A[range(7), [0, 1, 3, 4, 6, 7, 9]] = 1
    c = np.array([1, 1, 1, 0, 0, 1, 0, 0, 1, 0, 0, 1], np.uint8)
    return {
        "A": sp.csc_array(A),
        "b": [-1.0, 2, 3, 4, 2, 4, 1],
        "c": c,
        "K": {"f": 1, "l": 1, "q": 3, "r": 3, "s": [2, 0]},
    } | changes


def test_a_sedumi_file_with_every_part(write):
    transposed = sedumi(At=sedumi()["A"].T.toarray(), b=sp.csc_array([sedumi()["b"]]))
    del transposed["A"]
    for name, content in (("a.mat", matlab(**sedumi())), ("a.MAT.gz", gzip.compress(matlab(True, **transposed)))):
        problem = load(write(name, content))
        verified(problem, solve(problem), 12)
    for changes, cause in (({"K": {"l": 5}}, "K describes 5"), ({"b": [1.0]}, "A has shape"), ({"K": 3}, "K must be")):
        with pytest.raises(InputError, match=cause):
            load(write("a.mat", matlab(**sedumi(**changes))))


DAMAGEABLE = [(name, text.encode(), options) for name, text, options, _ in SAMPLES]
DAMAGEABLE += [
    ("a.b", BINARY, {}),
    ("a.mat", matlab(**sedumi())[:116].ljust(116) + matlab(**sedumi())[116:], {}),
    ("a.zip", zipped(("a.dat-s", SDPA)), {}),
    ("a.csv", b"Friends\nsource,target,weight\nAnn,Bo,2\nBo,Cy,1.5\n", {"model": "theta"}),
    ("a.csv", b"region,2021,2022\nNorth,4,1\nSouth,6,1\nTotal,10,2\n", {"clusters": 1}),
    ("a.edgelist", b"(0, 1) (0, 2) {'weight': 3}\n(0, 2) (1, 1) {}\n", {}),
    ("a.cbf", b"VER\n3\nPOWCONES\n1 3\n3\n1\n2\n3\nOBJSENSE\nMIN\nVAR\n11 3\n@0:POW 5\nEXP* 3\nQR 3\n", {}),
    ("a.mat", matlab(**sedumi(K=sedumi()["K"] | {"scomplex": 1, "xcomplex": [1, 4], "ycomplex": 2})), {}),
    ("a.mat", matlab(**sedumi(c=0, K={"l": 8, "z": 2, "p": 0, "rank": []}, J={"f": 3, "l": 4})), {}),
    ("a.dat", b"1\n2\n2 -1\n1\n0 1\n1 0\n2\n1 0\n0 1\n1\n", {}),
    ("a.coo", b"# vartype=BINARY\n" + TERMS.encode(), {}),
    ("a.txt", b"3 2\n1 1 -1\n1 3 2,5\n", {"model": "qubo"}),
    ("a.edges", b"from to w\na b 0,5\nb c 1,5\nfrom to w\nc a 0\nTotal 3\n", {}),
    ("a.dat-s.xz", lzma.compress(SDPA.encode()), {}),
]
JUNK = st.one_of(
    st.binary(max_size=3),
    st.sampled_from([b"\n", b" ", b"-", b"0", b"99999999999999", b"1e999", b".5", b"e", b'"', b","]),
)


@settings(max_examples=cases(2500))
@given(
    sample=st.sampled_from(DAMAGEABLE),
    edits=st.lists(st.tuples(st.floats(0, 1), st.sampled_from([0, 1, 2, 9, 999]), JUNK), min_size=1, max_size=3),
)
def test_a_damaged_file_loads_or_raises_only_our_own_error(write, sample, edits):
    name, content, options = sample
    for place, length, junk in edits:
        at = int(place * len(content))
        content = content[:at] + junk + content[at + length :]
    path = write(name, content)
    try:
        assert load(path, **options).cones
    except InputError as error:
        assert str(path) in str(error)
