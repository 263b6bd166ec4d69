"""Rows that look like points, and are none."""

import pytest

from sdpadmm import InputError
from sdpadmm.io import read_csv

BODY = "North,4,0.5\nSouth,1,1.25\nWest,5,0.25\n"
POINTS = [[4, 0.5], [1, 1.25], [5, 0.25]]


@pytest.mark.parametrize(
    "text",
    [
        "region,2021,2022\n" + BODY,
        "Sales,,\n\nWhere,2022,2021\n" + BODY,
        "Region,10,50\n" + BODY,
        "place,before,2022\n" + BODY,
        "2021,2022\n4,0.5\n1,1.25\n5,0.25\n",
        ",0,1\n0,4,0.5\n1,1,1.25\n2,5,0.25\n",
        BODY + "Total,10,2\n",
        "region,2021,2022\n" + BODY + ",,\nGRAND TOTAL:,10,2.0\nAverage,3.33,0.667\n",
        "x,y,z\nSum,10,2\n" + BODY,
    ],
)
def test_headers_of_numbers_and_totals_are_no_points(write, text):
    assert read_csv(write("a.csv", text)).tolist() == POINTS


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("Where,2021,2022\nNorth,2050,1990\nSouth,3000,1500\n", "line 1: .*'Where, 2021, 2022' may be a header"),
        ("0,1\n4,0.5\n1,1.25\n5,0.25\n", "line 1: .*may be a header"),
        ("sample,1.5,2.5\n" + BODY, "line 1: .*may be a header"),
        (BODY + "Total,11,2\n", "line 4: .*'Total' is named as a total"),
        (BODY + "World,10,2\n", "line 4: .*--rows 3 to leave it out"),
        ("4,0.5\n1,1.25\n5,0.25\n10,2\n", "line 4: .*sum of the others"),
    ],
)
def test_an_ambiguous_row_is_named(write, text, cause):
    with pytest.raises(InputError, match=cause):
        read_csv(write("a.csv", text))


@pytest.mark.parametrize(
    ("text", "count"),
    [
        ("name,born,died\nAnn,1901,1902\nBo,1850,1920\n", 2),
        ("1914,1918\n1939,1945\n1950,1953\n", 3),
        ("1,2,3\n4,1,7\n2,2,5\n9,0,1\n", 4),
        ("1,2\n3,4\n4,6\n", 3),
        (BODY + "average,1,7\n", 4),
        ("low,1,2\naverage,2,4\nhigh,3,6.1\n", 3),
        ("sample,2.5,1.5\n" + BODY, 4),
        ("Total Recall,7,1\n" + BODY + "Sum 41,2,2\n", 5),
    ],
)
def test_points_that_resemble_them_stay(write, text, count):
    assert len(read_csv(write("a.csv", text))) == count


def test_rows_settles_a_last_row(write):
    path = write("a.csv", BODY + "World,10,2\n")
    assert [len(read_csv(path, rows=rows)) for rows in (3, 4)] == [3, 4]
