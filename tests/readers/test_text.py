"""Text as people save it."""

import numpy as np
import pytest
from astropy.table import Table
from numpy.testing import assert_array_equal

from bayestars.observations.layouts import Photons
from bayestars.readers.formats.text.cells import decode
from bayestars.readers.read import read

PHOTONS = "x,y,energy\n1204.5,-2.25,900\n1206.125,0.5,1500\n1203.75,3.0625,700\n"
IMAGE = "7,2,0,4,1\n3,12500,6,2,8\n0,5,9,1,1\n"


def european(text):
    return text.replace(",", ";").replace(".", ",")


def each_line(form):
    return lambda text: "".join(form(line) + "\n" for line in text.splitlines())


SPELLINGS = {
    "tabs": lambda text: text.replace(",", "\t"),
    "spaces": lambda text: text.replace(",", "   "),
    "padded": lambda text: text.replace(",", " , "),
    "decimal comma": european,
    "decimal comma and spaces": lambda text: european(text).replace(";", " "),
    "Windows": lambda text: text.replace("\n", "\r\n") + "\x1a",
    "old Mac": lambda text: text.replace("\n", "\r"),
    "upper case": str.upper,
    "units": lambda text: text.replace("x,y", "X [pix],Y (pix)"),
    "units and spaces": lambda text: text.replace("x,y", "X [pix],Y (pix)").replace(",", " "),
    "units row": lambda text: text.replace("energy\n", "energy\npix,pix,eV\n"),
    "commented header": lambda text: text.replace(",", " ").replace("x y", "# x y"),
    "title": lambda text: "Field 7, taken 2024-01-02 in 300 s\n\n" + text,
    "prose comment": lambda text: "# the x and y axes are in pixels\n" + text,
    "sep line": lambda text: "sep=;\n" + european(text),
    "footer": lambda text: text + "End of data\n",
    "fenced": lambda text: "```csv\n" + text + "```\n",
    "blank lines": lambda text: text.replace("\n", "\n\n"),
    "quoted": each_line(lambda line: '"' + line.replace(",", '","') + '"'),
    "trailing separator": each_line(lambda line: line + ","),
    "minus sign": lambda text: text.replace("-", "\u2212"),
    "thousands": lambda text: european(text).replace("120", "1 20").replace("12500", "12 500"),
}


@pytest.fixture
def saved(tmp_path):
    def save(text, encoding="utf-8"):
        (tmp_path / "a.csv").write_bytes(text.encode(encoding))
        return tmp_path / "a.csv"

    return save


def check_both_kinds(write):
    photons = read(write(PHOTONS), energy=(800, 2000)).layout
    assert_array_equal([photons.x, photons.y], [[1204.5, 1206.125], [-2.25, 0.5]])
    counts = read(write(IMAGE)).counts
    assert_array_equal(counts, [[7, 2, 0, 4, 1], [3, 12500, 6, 2, 8], [0, 5, 9, 1, 1]])


@pytest.mark.parametrize("spelling", SPELLINGS)
def test_spellings(spelling, saved):
    check_both_kinds(lambda text: saved(SPELLINGS[spelling](text)))


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252"])
def test_encodings(encoding, saved):
    check_both_kinds(lambda text: saved("Région étudiée\n" + text, encoding))


def test_labels_decide_the_columns(saved):
    photons = read(saved("id,Y,X,time\nabc,2.5,1.25,0\ndef,4.75,3,1\n")).layout
    assert_array_equal([photons.x, photons.y], [[1.25, 3], [2.5, 4.75]])


def test_row_and_column_numbers_are_not_pixels(image, saved):
    lines = ["," + ",".join(map(str, range(image.shape[1])))]
    lines += [",".join(map(str, [index, *row])) for index, row in enumerate(image)]
    assert_array_equal(read(saved("\n".join(lines))).counts, image)


def test_column_numbers_are_not_a_photon(rng, saved):
    rows = "".join(f"{x},{y}\n" for x, y in rng.normal(size=(30, 2)))
    assert len(read(saved("0,1\n" + rows)).counts) == 30


@pytest.mark.parametrize("gap", ["", "nan", "N/A", "#N/A"])
def test_gaps_in_an_image_are_masked(gap, saved):
    assert np.argwhere(read(saved(gap + IMAGE[1:])).mask).tolist() == [[0, 0]]


def test_unlabelled_columns_need_a_kind_unless_there_are_two(rng, tmp_path, refused):
    rows = np.column_stack([*np.indices((4, 5)).reshape(2, -1), rng.poisson(9, 20)])
    path = tmp_path / "a.txt"
    np.savetxt(path, rows)
    with refused("3 unlabelled columns; give kind"):
        read(path)
    assert_array_equal(read(path, kind="pixels").counts, rows[:, 2].reshape(4, 5).T)
    assert_array_equal(read(path, kind="image").counts, rows)
    assert_array_equal(read(path, kind="photons").layout.y, rows[:, 1])
    assert isinstance(read(rng.normal(size=(30, 2))).layout, Photons)


def test_ecsv(rng, tmp_path):
    x, y = rng.normal(size=(2, 30))
    Table({"x": x, "y": y}).write(tmp_path / "a.ecsv")
    assert_array_equal(read(tmp_path / "a.ecsv").layout.y, y)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (IMAGE[:-5], "line 3: 3 values where other lines have 5"),
        ("#DIV/0!" + IMAGE[1:], "line 1: '#DIV/0!' is not a number"),
        ("about " + IMAGE, "line 1: 'about 7' is not a number"),
        (PHOTONS.replace("1204.5", "ca. 1204"), "line 2: 'ca. 1204' is not a number"),
        (IMAGE.replace("\n", "\n,,,,\n", 1), "line 2: a row of empty cells"),
        (european(IMAGE).replace("12500", "12,500"), "line 2.*decimals or thousands"),
        (european(IMAGE).replace("12500", "12.500"), "line 2.*decimals or thousands"),
        ("x;y\n1,5;2.5\n3,25;4\n", "one decimal mark"),
        ("x,y\n1,5,2,5\n3,2,4,1\n", "2 column names but 4 values"),
        ("x,y,X\n1,2,3\n", "two columns named x"),
        ("u,v\n" + "83.1,-5.2\n" * 20, r"no x and y columns \(it has u, v\)"),
        ("1\n2\n3\n", "one value per row"),
        ("Dear reader,\nthere is nothing here.\n", "no rows of numbers"),
    ],
)
def test_doubtful_text_is_refused(text, cause, saved, refused):
    with refused(cause):
        read(saved(text))


def test_a_western_spreadsheets_signs_and_letters_survive():
    text = "name;x [µm]\nÉtoile;\u20131,5\n"
    assert decode(text.encode("cp1252"), "sheet") == decode(text.encode(), "sheet")
