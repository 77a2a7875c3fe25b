import gzip
import io

import numpy as np
import pytest
import scipy.io
import scipy.sparse as sp
from PIL import Image
from sklearn.datasets import dump_svmlight_file

from saddlepoint import InvalidProblem
from saddlepoint.formats import TooLarge
from saddlepoint.formats.pictures import to_png
from saddlepoint.formats.uploads import Upload, read_upload
from tests.solver.formats.damage import damaged

CLEAN = "size,área,price\n1.5,2,-3\n4,5.25,6000.5\n"
GERMAN = CLEAN.replace(",", ";").replace(".", ",")
VALUES = [[1.5, 2, -3], [4, 5.25, 6000.5]]
M = np.array([[1.5, 0, 2], [0, 0, -3], [4, 5, 0]])


def saved(write):
    file = io.BytesIO()
    write(file)
    return file.getvalue()


def upload(data, **more):
    return Upload.from_tree(read_upload(data.encode() if isinstance(data, str) else data, **more).to_tree())


SAME = {
    "clean": CLEAN,
    **{code: CLEAN.encode(code) for code in ("utf-8-sig", "utf-16", "cp1252")},
    "gzip": gzip.compress(CLEAN.encode()),
    "cr": CLEAN.replace("\n", "\r"),
    "semicolons": CLEAN.replace(",", ";"),
    "decimal commas": GERMAN,
    "decimal commas and tabs": GERMAN.replace(";", "\t"),
    "quoted decimal commas": 'size,área,price\n"1,5",2,-3\n4,"5,25","6000,5"\n',
    "thousands": CLEAN.replace("6000.5", '"6,000.5"'),
    "thousands by point": GERMAN.replace("6000", "6.000"),
    "thousands by space": GERMAN.replace("6000", "6\u202f000").replace("-", "\u2212"),
    "aligned": CLEAN.replace(",", "    "),
    "padded": CLEAN.replace(",", " , "),
    "title": "Houses, as sold in 2024\n\n" + CLEAN,
    "padded titles": "Houses;;\nYear;2024;\n;;\n" + GERMAN,
    "declared": "sep=;\n" + GERMAN,
    "empty rows": CLEAN.replace("\n", "\n,,\n\n"),
    "margins": "".join(f",{line},,\n" for line in CLEAN.splitlines()),
    "savetxt": "# " + CLEAN.replace(",", " "),
}


@pytest.mark.parametrize("form", SAME)
def test_a_table_as_people_save_it(form):
    table = upload(SAME[form])
    assert (table.columns, table.shape, table.select().tolist()) == (["size", "área", "price"], (2, 3), VALUES)


@pytest.mark.parametrize(
    ("text", "hints", "names", "values"),
    [
        ("1,2\n3,4", {}, None, [[1, 2], [3, 4]]),
        ("1,5;2\n3;4,5", {}, None, [[1.5, 2], [3, 4.5]]),
        ("Title\n1,2,3\n4,5,6", {}, None, [[1, 2, 3], [4, 5, 6]]),
        ("Title\n\nnet price\n1.5\n2", {}, ["net price"], [[1.5], [2]]),
        ("b\n1,5\n2", {}, ["b"], [[1.5], [2]]),
        ("b\n1,5\n2,5", {"decimal": ","}, ["b"], [[1.5], [2.5]]),
        ("a;b\n1,234;5", {"decimal": "."}, ["a", "b"], [[1234, 5]]),
        ("a;b\n1.234;5,5", {}, ["a", "b"], [[1234, 5.5]]),
        ("2020,2021\n1,2", {"header_row": 1}, ["2020", "2021"], [[1, 2]]),
        (b"\xeb\n\n" + "área,ö\n1,2".encode(), {}, ["área", "ö"], [[1, 2]]),
        ("1,2\x1e,3", {}, None, [[1, 2, 3]]),
        ("lb,ub\n-inf,inf", {}, ["lb", "ub"], [[-np.inf, np.inf]]),
        ("цена\n1".encode("cp1251"), {"encoding": "cp1251"}, ["цена"], [[1]]),
    ],
)
def test_layouts_and_hints(text, hints, names, values):
    table = upload(text, **hints)
    assert (table.columns, table.select().tolist()) == (names, values)


def test_a_bad_cell_matters_only_in_a_column_that_is_used():
    table = upload('town,a,b,c\n\n"Bath, UK",1,2,3\nYork,4,,6\n')
    assert table.select(["C", 1]).tolist() == [[3, 1], [6, 4]]
    with pytest.raises(InvalidProblem, match="row 4, column 'b': the cell is empty"):
        table.select(["a", "b"])
    with pytest.raises(InvalidProblem, match="row 3, column 'town': 'Bath, UK' is not a number"):
        table.select()


@pytest.mark.parametrize(
    ("data", "columns", "message"),
    [
        ("a;b\n1,234;5", ["a"], "row 2, column 'a': '1,234' could be 1234 or 1.234"),
        ("b\n1,5\n2,5", None, "one number or several"),
        ("1,NA,3\n4,5,6", None, r"row 1, column 2 \(position 1\)"),
        ("1,x,3\n4,5,6", None, "row 1, column 2"),
        ("a,b\nx,y\n1,2", None, "row 2, column 'a'"),
        ("a,b\n1,2\n3\n4,5", None, "row 3, column 'b': the cell is empty"),
        ("a,b\n1,2\n3,4,5\n6,7", None, "row 3 has 3 cells"),
        ("a,b\n1,2,3\n4,5,6", None, "row 2 has 3 cells"),
        ('a,b\n1,2\n3,"x\n5,6\n', ["a"], "line 3: .*never closed"),
        ('b\n1\n""\n2', None, "row 3, column 'b': the cell is empty"),
        ("b\nabout 1\n2", None, "row 2, column 'b'"),
        ("a,b\n1,nan", None, "row 2, column 'b'"),
        (CLEAN, ["prize"], "/columns/0: .*did you mean 'price'"),
        (CLEAN, [3], "outside 0 to 2"),
        (CLEAN, [True], "a name or a position"),
        (CLEAN, ["size", 0], "already chosen"),
        ("a,a\n1,2", ["a"], "give a position"),
        ("just words", None, "not CSV with numbers"),
        ("1 1:2\n-1 2:x", None, "line 2: 'x' is not a number"),
        ("1 1:2 1:3", None, "line 1: the feature 1 is given twice"),
        ("%%MatrixMarket matrix coordinate real general\n2 2 1\n% c\n0 1 5", None, "line 4: .*start at 1"),
        ("%%MatrixMarket matrix coordinate real general\n2 2 2\n1 1 5", None, "promise 2 entries"),
        ("%%MatrixMarket matrix coordinate complex general\n1 1 1\n1 1 5 5", None, "'complex'"),
        (saved(lambda f: np.save(f, np.array([{}]))), None, "pickled"),
        (saved(lambda f: np.save(f, [[1, np.nan]])), [1], "row 0, column 1"),
        (saved(lambda f: np.save(f, M))[:-1], None, "cut short"),
        (saved(lambda f: np.savez(f, A=M, b=M)), None, "one array at a time"),
        (
            saved(lambda f: np.savez(f, format="csr", shape=[1, 2], data=[1.0], indices=[7], indptr=[0, 1])),
            None,
            "indices/0: is 7, outside",
        ),
    ],
    ids=lambda value: str(value)[:20],
)
def test_faults_name_their_place(data, columns, message):
    with pytest.raises(InvalidProblem, match=message):
        upload(data).select(columns)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("Title\n" + CLEAN, "skipped"),
        (",a\n0,5\n1,6", "no name"),
        ("n,a\nx,1\nTotal,1", "total"),
        ("0,1,2\n5,3,1", "header"),
    ],
)
def test_assumptions_are_told(text, words):
    assert words in upload(text).warnings[0]
    assert upload(CLEAN).warnings == []


@pytest.mark.parametrize("array", [M, M.T, M.astype(">f4"), M > 0, np.arange(4), np.ones((2, 3, 3), np.uint8)])
def test_dense_numpy_files(array):
    for write in (np.save, np.savez_compressed):
        assert np.array_equal(upload(saved(lambda f, write=write: write(f, array))).select(), array)


@pytest.mark.parametrize("form", [sp.csr_matrix, sp.csc_array, sp.coo_matrix, sp.coo_array, sp.dia_matrix])
def test_sparse_numpy_files(form):
    assert np.array_equal(upload(saved(lambda f: sp.save_npz(f, form(M)))).select([2, 0]).toarray(), M[:, [2, 0]])


@pytest.mark.parametrize("form", [np.asarray, sp.coo_matrix])
@pytest.mark.parametrize("matrix", [M[:2], M + M.T, M - M.T])
def test_matrix_market(form, matrix):
    values = upload(saved(lambda f: scipy.io.mmwrite(f, form(matrix)))).select()
    assert np.array_equal(sp.coo_matrix(values).toarray(), matrix)


def test_listed_zeros_and_repeats_are_kept():
    values = upload("%%MatrixMarket matrix coordinate real general\n2 2 3\n2 2 1\n1 1 0\n2 2 4").select()
    assert (values.nnz, values.toarray().tolist()) == (3, [[0, 0], [0, 5]])


@pytest.mark.parametrize("zero_based", [False, True])
def test_libsvm(zero_based):
    data = saved(lambda f: dump_svmlight_file(M, [1, -1, 0], f, zero_based=zero_based, comment="c", query_id=[1, 1, 2]))
    samples = upload(data)
    assert (samples.shape, samples.columns) == ((3, 4), ["label", "features"])
    for columns in (None, ["features"], [1, 2, 3]):
        assert np.array_equal(samples.select(columns).toarray(), M)
    assert samples.select(["label"]).tolist() == samples.select([0]).tolist() == [[1], [-1], [0]]
    assert upload(data, features=5).select().shape == (3, 5)


@pytest.mark.parametrize("shape", [(4, 5), (4, 5, 2), (4, 5, 3), (4, 5, 4)])
def test_a_picture_comes_back(shape):
    picture = np.random.default_rng(0).integers(0, 255, shape) / 255
    assert np.array_equal(upload(to_png(picture)).select(), picture)


def test_pictures_of_every_depth_run_from_0_to_1():
    grey = Image.fromarray(np.array([[0, 255]], np.uint8))
    for picture in (grey.convert("1"), grey.convert("P"), grey.convert("LA"), Image.fromarray(np.uint16([[0, 65535]]))):
        assert upload(saved(lambda f, picture=picture: picture.save(f, "PNG"))).select().tolist() == [[0, 1]]
    assert upload(to_png([[-1, 2, np.nan]])).select().tolist() == [[0, 1, 0]]


def test_small_files_cannot_take_much_memory():
    zeros = np.zeros((400, 400))
    ragged = ",".join(f"c{j}" for j in range(500)) + "\n" + "1," * 499 + "1\n"
    ragged += ("1," * 499 + "1\n") * 9 + "1\n" * 2000
    for data in (to_png(zeros), saved(lambda f: np.savez_compressed(f, zeros)), gzip.compress(b"0\n" * 10**5), ragged):
        with pytest.raises(TooLarge):
            upload(data, max_bytes=100_000)
    wide = saved(lambda f: sp.save_npz(f, sp.coo_matrix((1, 5000))))
    for data in (wide, "1 5000:1", "%%MatrixMarket matrix coordinate real general\n1 5000 0"):
        with pytest.raises(InvalidProblem, match="over the limit of 1000"):
            upload(data, max_dimension=1000)


FILES = {
    "csv": CLEAN.encode(),
    "spreadsheet": SAME["padded titles"].encode(),
    "column": b"b\n1,5\n2\n",
    "npy": saved(lambda f: np.save(f, M)),
    "npz": saved(lambda f: sp.save_npz(f, sp.csr_matrix(M))),
    "mtx": saved(lambda f: scipy.io.mmwrite(f, sp.coo_matrix(M + M.T))),
    "libsvm": b"1 1:2 3:4\n-1 2:0.5\n",
    "png": to_png(M),
}


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("form", FILES)
def test_damaged_files_read_or_get_a_clear_error(form):
    refused = 0
    for data in damaged(FILES[form], 300):
        try:
            assert upload(data, max_bytes=10**6, max_dimension=1000).select().ndim
        except InvalidProblem:
            refused += 1
    assert refused > 30


def test_a_very_wide_table():
    assert upload((",".join(["0.123456789"] * 12_000) + "\n") * 2).shape == (2, 12_000)
