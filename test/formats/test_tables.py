import gzip

import numpy as np
import pytest

from vtol_obsctl import InputError
from vtol_obsctl.formats.table import read_table

CLEAN = "t,x,y\n0,1.5,-2\n1,2.5,3e-2\n"
SAVED_AS = {
    "clean": CLEAN.encode(),
    "bom and crlf": CLEAN.replace("\n", "\r\n").encode("utf-8-sig"),
    "utf-16 with tabs": CLEAN.replace(",", "\t").encode("utf-16"),
    "gzip": gzip.compress(CLEAN.encode()),
    "decimal commas": b"sep=;\nt;x;y\n0;1,5;-2\n1;2,5;3e-2\n",
    "decimal commas and spaces": b"t x y\n0 1,5 -2\n1 2,5 0,03\n",
    "quoted": b'"t","x","y"\n"0","1,5","-2"\n"1","2,5","0,03"\n',
    "title and empty rows": b"Flight 7 of 2024,,\n,,\nT, X, Y\n\n0,1.5,-2,\n,,\n1,2.5,0.03,\n\n",
    "commented header": b"# made by hand\n# t [s]  x [m s^-1]  y (m)\n0  1.5  -2  # first\n1  2.5  .03",
    "row of units": b"t,x,y\n[s],[m],[m]\n0,1.5,-2\n1,2.5,0.03\n",
    "row of bare units": b"t,x,y\ns,m,-\n0,1.5,-2\n######\n1,2.5,0.03\n",
    "other order": b"y|note|t|x\n-2|a|0|1.5\n0.03|b|1|2.5\n",
    "typographic minus": CLEAN.replace("-2\n1", "\u22122\n1").encode(),
}


def table(tmp_path, content, **options):
    path = tmp_path / "table.csv"
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return read_table(path, **options)


@pytest.mark.parametrize("style", SAVED_AS)
def test_every_style_reads_like_the_clean_file(tmp_path, style):
    assert table(tmp_path, SAVED_AS[style]).numbers("txy").tolist() == [[0, 1.5, -2], [1, 2.5, 0.03]]


def test_a_table_needs_no_header_and_short_rows_take_the_default(tmp_path):
    read = table(tmp_path, "1 2 3\n4 5 6\n7 8\n")
    assert (read.names, read.width) == ((), 3)
    assert read.numbers(range(3), default=0.0)[2].tolist() == [7, 8, 0]


def test_text_units_and_lines_are_kept(tmp_path):
    read = table(tmp_path, "#timestamp [ns],filename\n\n10,a.png\n20,b.png\n")
    assert (read.units, read.text("filename"), read.lines) == (("ns", ""), ["a.png", "b.png"], [3, 4])


def test_names_match_whatever_their_spacing_and_rows_may_be_mostly_text(tmp_path):
    read = table(tmp_path, "Tag Id,Room,Note\n7,hall,new\n8,lab,old\n")
    assert read.has("tag_id")
    assert read.numbers(["tag_id"]).tolist() == [[7], [8]]


def test_values_that_are_not_finite_pass_only_when_asked_for(tmp_path):
    assert np.isnan(table(tmp_path, "t,x\n0,nan\n").numbers("x", finite=False)).all()


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "holds no rows of numbers"),
        ("t,x,y\n", "holds no rows of numbers"),
        ("t,x,y\n0,1.5O,2\n1,2,3\n", r"line 2: x is '1.5O', not a number"),
        ("t,x,y\n0,1,2\n1,,3\n", "line 3: x is missing"),
        ("t,x,y\n0,1,2\n1,inf,3\n", "line 3: x is inf, not finite"),
        ("t,x,y\n0,1,2\n1,2,3\n2,1,5,3\n", "line 4: has 4 cells, but the header has 3"),
        ("t,x,y\n0,1,2\nTotal,1,2\n", "line 3: t is 'Total'"),
        ("t,x,y\n0,1,2\n#REF!,1,2\n", "line 3: t is '#REF!'"),
        ("t x y\n0 1 2\n#N/A 1 2\n", "line 3: t is '#N/A'"),
        ("t;x;y\n0;1,234;2.5\n", "line 2: 1,234 is ambiguous"),
        ("t,x,z\n0,1,2\n", "no column named y: its columns are t, x, z"),
        ("t,x,X,y\n0,1,2,3\n", "more than one column named x"),
        ("1," * 20_000, "line of over 20000 characters"),
    ],
    ids=lambda value: value[:24],
)
def test_a_bad_table_is_refused_by_file_and_line(tmp_path, content, message):
    with pytest.raises(InputError, match=rf"table\.csv: .*{message}"):
        table(tmp_path, content).numbers("txy")


def test_a_large_file_is_refused(tmp_path):
    with pytest.raises(InputError, match="over the limit"):
        table(tmp_path, CLEAN, max_bytes=10)
