import numpy as np
import pytest

from jaxdih import InputError
from jaxdih.formats.text.columns import parse_columns
from jaxdih.formats.text.files import read_text

ROWS = [[-170, 0.5], [0, -1234.25], [30.5, 2e-3]]
NAMES = ("phi", "energy")


@pytest.mark.parametrize(
    ("text", "names"),
    [
        ("phi,energy\n-170,0.5\n0,-1234.25\n30.5,2e-3\n", NAMES),
        ("phi;energy\n-170;0,5\n0;-1.234,25\n30,5;2E-3", NAMES),
        ("sep=;\nphi;energy;;\n-170;0.5;;\n;;;\n0;-1,234.25;;\n30.5;0.002;;", NAMES),
        ('"phi","energy"\n"-170","0,5"\n"0","-1234,25"\n"30,5","0,002"', NAMES),
        ("Scan 2 of 3\n\nphi\tenergy\n-170\t0,5\n0\t-1234,25\n30,5\t0,002\nend of scan", NAMES),
        ("# title\n# phi energy\n \u2212170  +.5 # note\n0. -1.23425D3\n30.5° 2d-3", NAMES),
        ("| phi | energy |\n|---|---|\n|-170|0.5|\n|0|-1234.25|\n|30.5|0.002|", NAMES),
        ("id,phi,energy\na,-170,0.5\nid,phi,energy\nb,0,-1234.25\nc,30.5,0.002", NAMES),
        ("phi,energy\ndeg,eV\n-170,0.5\n0,-1234.25\n30.5,0.002", ("phi deg", "energy eV")),
        ("phi (deg) E (eV)\n-170 0.5\n0 -1234.25\n30.5 0.002", ("phi (deg)", "E (eV)")),
        ('@ title "x"\n-170 0.5\n0 -1234.25\n30.5 0.002\n&', None),
        ("-170, 0.5\n0, -1234.25\n30.5, 0.002", None),
    ],
)
def test_every_dialect_gives_the_same_numbers(text, names):
    columns = parse_columns(text, "file")
    assert columns.rows.tolist() == ROWS
    assert columns.names == names


def test_lines_and_notes_of_a_windows_file(tmp_path):
    path = tmp_path / "scan.csv"
    path.write_bytes("My scan\r\n# in eV\r\nphi,E\r\n\r\n1,2\r\n\r\n3,4\r\n".encode("utf-8-sig"))
    columns = parse_columns(read_text(path), "file")
    np.testing.assert_array_equal(columns.lines, [5, 7])
    assert columns.notes == ("My scan", "# in eV")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "no line with two or more numbers"),
        ("a,b\n1,2\n3,nan\n5,6", "line 3: column 2 holds 'nan'"),
        ("a,b\n1,2\n3,1e999\n5,6", "line 3: column 2 holds '1e999'"),
        ("a,b\n1,2\n3,4\n5,", "line 4: column 2 is empty"),
        ("a,b\n1,2\n,4\n5,6", "line 3: column 1 is empty"),
        ("a,b\n1,2\n3,4,5\n5,6", "line 3: .* has 3 number"),
        ("#DIV/0!,2\n3,4\n5,6", "line 1: column 1 holds '#DIV/0!'"),
        ("1,oops\n3,4\n5,6", "line 1: column 2 holds 'oops'"),
        ("a,b\n1,2\n3,4\n5,failed to converge", "line 4: column 2 holds 'failed"),
        ("a b\n1 2\n3 4\n5 failed to converge", "line 4: column 2 holds 'failed"),
        ("1 failed to converge\n3 4\n5 6", "line 1: column 2 holds 'failed"),
        ("1,2\nno result,none\n5,6", "line 2: column 1 holds 'no result'"),
        ("a,b\n1,0,5\n2,0,7", "line 1: the header 'a,b' has 2 columns"),
        ("a;b\n1;0.5\n2;1,234", "line 3: .* different decimal marks"),
        ("0\t1,250\n10\t2,500", "line 1: the comma in '1,250' may be a decimal mark or"),
    ],
)
def test_a_damaged_row_is_named(text, message):
    with pytest.raises(InputError, match=message):
        parse_columns(text, "file")


def test_one_column():
    for text in (
        "E (eV)\n0,5\n1,25\n-3",
        "# E\n0.5\n1.25\n-3\n",
        '"0,5"\n"1,25"\n"-3"',
        "a,0.5,\nb,1.25,\nc,-3,",
    ):
        assert parse_columns(text, "file", least=1).rows.tolist() == [[0.5], [1.25], [-3]]
