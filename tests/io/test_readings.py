"""A file is read in the one way that fits, and what is left out of it is named."""

import pytest

from sdpadmm import InputError, models, solve
from sdpadmm.io import load, read_csv, read_dimacs, read_graph, read_rudy

from ..helpers.sample_files import CBF, QBSOLV, TERMS
from .test_graphs import edges
from .test_sdpa import notices

RING = "2 5\n5 4\n4 3\n3 1\n1 2\n"  # or a QAP of size 2, with its value beside it
STAR = "4 3 2\n1 3 5\n2 3 1\n1 2 1\n"  # or a FAP with 4 vertices, 3 edges and 2 frequencies
PRISM = "3 1 2\n1 2 1\n2 3 4\n4 5 1\n5 6 2\n6 4 1\n1 4 3\n"  # or a QAP of size 3
SQUARE = "a,b\nb,c\nc,d\nd,a\n"


@pytest.mark.parametrize(
    ("text", "model", "orders"), [(RING, "qap", (4, 5)), (PRISM, "qap", (9, 6)), (STAR, "fap", (4, 4))]
)
def test_a_short_list_that_fits_a_library_needs_a_model_or_a_suffix(write, text, model, orders):
    name = {"qap": "quadratic", "fap": "frequency"}[model] + " assignment problem"
    with pytest.raises(InputError, match=f"list of edges, or a {name}.*--model maxcut or --model {model}"):
        load(write("a.txt", text))
    for problem in (load(write("a.txt", text), model), load(write("a.dat", text))):
        assert not problem.maximize and len(problem.C) == orders[0]
    for problem in (load(write("a.txt", text), "maxcut"), load(write("a.edges", text))):
        assert problem.maximize and len(problem.C) == orders[1]


def test_longer_files_need_neither(write):
    pairs = [f"{i} {j} 1\n" for j in range(1, 9) for i in range(1, j)]
    network = write("a.txt", "8 28 3\n" + "".join(pairs))
    assert not load(network).maximize and load(write("b.txt", "".join(pairs[::-1]))).maximize
    assert load(write("c.txt", "9 1 2\n" + "".join(pairs))).maximize
    with pytest.raises(InputError, match="may count the vertices"):
        load(network, "maxcut")


def test_triples_with_a_diagonal_need_a_model_or_a_suffix(write):
    for text in (TERMS, "i j q\n" + TERMS.replace(".", ",")):
        with pytest.raises(InputError, match="--model qubo or --model maxcut"):
            load(write("a.txt", text))
    for problem in (load(write("a.txt", TERMS), "maxcut"), load(write("a.edges", TERMS))):
        assert solve(problem).solution_value == 8 and "without its 3 loops" in notices(problem)


@pytest.mark.parametrize(
    ("name", "text", "options", "notice"),
    [
        ("a.sparse", "2 2\n1 1 -1\n1 2 3\n", {}, "Biq Mac's format: minimise"),
        ("a", "2 2\n1 1 -1\n1 2 3\n", {}, "MQLib's files look the same but maximise"),
        ("a", "3 2\n1 2 -1\n2 3 3\n", {}, "read as a graph"),
        ("a", "3 2\n1 1 -1\n2 3 3\n", {"model": "maxcut"}, "without its 1 loop."),
        ("a", "1 2\n2 2\n2 3\n", {}, "without its 1 loop."),
        ("a", "p edge 2 2\ne 1 1\ne 1 2\n", {}, "without its 1 loop."),
        ("a", b"11\np edge 2 1\n\x80\x80", {}, "without its 1 loop."),
        ("a", "%%MatrixMarket matrix array real general\n2 2\n1\n2\n2\n1\n", {}, "without its 2 loops"),
        ("a.dat", "3 2 2\n1 1 4\n1 2 1\n", {}, "without its 1 loop."),
        ("a", "p edge 2 1\ne 1 2 7\n", {}, "whatever its weight"),
        ("a", QBSOLV, {"model": "maxcut"}, "is a QUBO"),
        ("a", CBF + "CHANGE\nOBJBCOORD\n7\nCHANGE\n", {}, "first problem was solved, which ends at CHANGE on line 44"),
        ("a.edges", "1 2 red\n2 3 blue\n", {}, "columns were not used: 3."),
        ("a.edges", "from,to,weight,time\na,b,1,5\nb,c,2,6\n", {}, "columns were not used: 'time'."),
        ("a.edges", "a b {'age': 3}\nb c {}\n", {}, "attributes of the edges were not used: 'age'."),
        ("a.edges", "My own friends\na b\nb c\nc a\n", {}, "line 1 was taken for a title"),
        ("a.edges", "1 2\n2 3\nTotal 2\n", {}, "total on line 3 is not an edge"),
        ("a.csv", "x,kind\n1,a\n2,b\n", {"clusters": 1}, "were not used: 2."),
        ("a.csv", "a,4\nb,1\nTotal,5\n", {"clusters": 1}, "totals, and were not used: 3."),
    ],
)
def test_the_result_says_what_was_chosen_or_left_out(write, name, text, options, notice):
    assert notice in solve(load(write(name, text), **options)).message


def test_a_plain_file_gets_no_notice(write):
    assert not notices(load(write("a.edges", "source,target\n" + SQUARE)))
    assert not notices(load(write("a.csv", "x,y\n1,2\n5,3\n"), clusters=1))


@pytest.mark.parametrize(
    ("text", "reader"),
    [
        ("1 2 0\n2 3 -1\n1 3 1\n", read_graph),
        ("3 3\n1 2 0\n2 3 -1\n1 3 1\n", read_rudy),
        ("p edge 3 3\ne 1 2 0\ne 2 3 -1\ne 1 3 1\n", read_dimacs),
        ("%%MatrixMarket matrix coordinate real symmetric\n3 3 3\n2 1 0\n3 2 -1\n3 1 1\n", read_graph),
    ],
)
def test_an_edge_of_weight_zero_is_an_edge(write, text, reader):
    graph = reader(path := write("a", text))
    assert graph.toarray().tolist() == [[0, 0, 1], [0, 0, -1], [1, -1, 0]]
    assert solve(load(path, "theta+")).solution_value == solve(models.theta(graph)).solution_value == 1
    assert solve(load(path, complement=True)).solution_value == 3


@pytest.mark.parametrize(
    ("clean", "text"),
    [
        (SQUARE, "source,target\na,b\nb,c\nsource,target\nc,d\nd,a\n"),
        (SQUARE, "Export\nfrom,to\na,b\nb,c\nExport\nfrom,to\nc,d\nd,a\nExport\nfrom,to\n"),
        (SQUARE, ",x,y\n0,a,b\n1,b,c\n,x,y\n0,c,d\n1,d,a\n"),
        (SQUARE, '"from" "to"\n"1" a b\n"2" b c\n"from" "to"\n"1" c d\n"2" d a\n'),
        (SQUARE, SQUARE + "Total,4\n"),
        (SQUARE, "from,to\n" + SQUARE + "Total,4\n"),
        ("a b 2\nb c 1.5\n", "from,to,weight\na,b,2\nb,c,1.5\nTotal,,3.5\n"),
        ("1 2\n2 3\n", "x y\n1 2\nx y\n2 3\n"),
        ("1 2 2\n2 3 1.5\n", "one other strength\n1 2 2\none other strength\n2 3 1.5\n"),
        ("1 2 2\n2 3 1.5\n", "1;2;2\n2;3;1,5\nSum:;;3,5\n"),
        ("a b 0.5\nb c 1.5\n", "source target weight\na b 0,5\nb c 1,5\n"),
        ("a b 0.5\nb c 1.5\nc a 2\n", "a b 0,5\nb c 1,5\nc a 2\n"),
        ("a b 2\nb c 1\n", 'a,b,"{""weight"": 2}"\nb,c,{}\n'),
        ("1 2 0.5\n2 3 1.5\n", "3 2\n1 2 0,5\n2 3 1,5\n"),
        ("1 2 0.5\n2 3 1.5\n", "p edge 3 2\ne 1 2 0,5\ne 2 3 1,5\ne 2 1 0,5\n"),
    ],
)
def test_rows_that_are_no_edges_and_decimal_commas(write, clean, text):
    assert edges(read_graph(write("a", text))) == edges(read_graph(write("b", clean)))


@pytest.mark.parametrize(
    ("text", "count"),
    [
        ("Total Shell\nShell BP\n", 2),
        ("Total 1\n1 2\n2 Total\n", 3),
        ("s 1\n1 2\n2 3\n3 4\n4 t\n", 5),
        ("a 1\nb 1\n", 2),
    ],
)
def test_edges_that_resemble_them_stay(write, text, count):
    assert len(edges(read_graph(write("a", text)))) == count


def test_joined_tables(write):
    assert read_csv(write("a.csv", "x,y\n1,2\n7,4\nx,y\n5,1\n")).tolist() == [[1, 2], [7, 4], [5, 1]]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("New York Boston\nLos Angeles Boston\n", "line 1: column 3 may be the rest of a name with a space"),
        ("New York Boston\nBoston Reno\nReno Waco\nWaco Boston\n", "line 1: .*may be a title, or an edge of 'Boston'"),
        ("Reno New York\nReno Waco\nWaco Ely\n", "line 1: .*more cells than the others"),
        ("1 2 5\n2 3\n3 4\n", "line 1: .*more cells than the others"),
        ("a,b,c\nb,c,d\nc,a,b\n", "column 3 could hold vertices"),
        ("1 2 +\n2 3 -\n", "line 1: column 3 may stand for weights"),
        ("1 2 inf\n2 3 inf\n", "line 1: .*'inf' is not a plain number"),
        ("x y NA\na b 1\nb c 2\n", "line 1: .*is missing"),
        ("".join(f"{k} {k + 1} {'x' if k < 300 else 2}\n" for k in range(400)), "line 1: .*'x' is not a plain number"),
        ("a b {'cost': 3}\nb c {'cost': 2}\n", "line 1: .*the attribute 'cost' may be one"),
        ("a b {}\nb c {}c d {}\n", "line 2: .*other text follows"),
        ("a b 0,5\nb c 1,5\n", "line 1: .*may separate two columns, or mark decimals"),
        ("1 2\n2 3\n3 1\nTotal 9\n", "line 4: .*named as a total"),
        ("1 2\n2 3\n3 1\nEdges 3\n", "line 4: .*may be a caption"),
        ("Nodes 4\n" + SQUARE.replace(",", " "), "line 1: .*may be a (caption|header)"),
        ("source,target\na,b\nb,c\nfrom,to\nc,d\n", "line 4: .*may be another header"),
        ("1 2\n2 3\n3 4\nleft right\n4 5\n5 6\n", "line 4: .*may be another header"),
        ("person,friend\na,b\nb,c\nperson,friend\nc,a\n", "line 1: .*may be a header"),
        ("p edge 2 1\nn 1 5\ne 1 2\n", "line 2: .*a vertex's weight"),
        (b"17\np edge 2 1\nn 1 5\n\x00\x80", "line 3: .*a vertex's weight"),
        ("p edge 3 2\ne 1 2 5\ne 2 3\n", "line 3: expected 'i j weight'"),
        ("p edge 3 2\ne 1 2\ne 2 3 5\n", "line 3: expected 'i j'"),
        ("p edge 2 1\ne 1 2 5\ne 2 1 6\n", "line 3: .*line 2 gave it"),
    ],
    ids=lambda value: repr(value[:30]),
)
def test_what_could_change_the_graph_is_refused_by_name(write, text, cause):
    with pytest.raises(InputError, match=cause):
        read_graph(write("a", text))
