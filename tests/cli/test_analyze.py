import json

import numpy as np
import pytest

from distsim import stats

WAITS = [1.051, 6.438, 2.646, 0.805, 1.505, 0.546, 2.281, 2.822, 0.414, 1.307]
COSTS = [3.25, 17.83, 15.43, 7.71, 3.11, 4.91, 9.45, 5.27, 6.24, 1011.83]
ROWS = "".join(f"{wait},{cost}\n" for wait, cost in zip(WAITS, COSTS, strict=True))
CLEAN = "attente é,cost\n" + ROWS
EUROPEAN = CLEAN.replace(",", ";").replace(".", ",")


@pytest.mark.parametrize(
    "data",
    [
        CLEAN,
        CLEAN.encode("utf-8-sig"),
        CLEAN.encode("utf-16"),
        CLEAN.replace("\n", "\r\n").encode("cp1252"),
        CLEAN.replace(",", "\t"),
        CLEAN.replace(",", "  ,  ").replace("\n", " \n "),
        CLEAN.replace("\n", "\n\n,\n"),
        CLEAN.replace("\n", ",\n"),
        CLEAN.replace("1011.83", '"1,011.83"').rstrip(),
        CLEAN.replace("\n2.646", "\n# halfway, or so\n2.646"),
        "Results of 3 March\n# seed 5, model 2\n\n" + CLEAN,
        "Run 7,\n" + CLEAN,
        "# attente cost\n" + ROWS.replace(",", "   "),
        ROWS,
        f"```csv\n{CLEAN}```\n",
        CLEAN.replace("cost\n", "cost\nmin,-\n"),
        EUROPEAN,
        "sep=;\n" + EUROPEAN.replace("1011", "1.011"),
        "Titel;\n" + EUROPEAN.replace("1011", "1\u202f011"),
        EUROPEAN.replace(";", "\t"),
        EUROPEAN.split("\n", 1)[1],
    ],
    ids=range(21),
)
def test_a_file_as_people_save_it_gives_the_same_numbers(analyze, data):
    first, second = analyze(data).json["summary"]
    assert (round(first["estimate"], 4), round(first["half_width"], 4), first["n"]) == (
        1.9815,
        1.2741,
        10,
    )
    assert second["estimate"] == pytest.approx(np.mean(COSTS))
    assert first["metric"] in ("attente é", "attente", "column 1")


@pytest.mark.parametrize("header", ["", "wait\n", "Results\nwait\n", "# waits\n"])
@pytest.mark.parametrize("mark", ".,")
def test_one_number_a_line(analyze, header, mark):
    (row,) = analyze(header + "\n".join(map(str, WAITS)).replace(".", mark)).json["summary"]
    assert (round(row["estimate"], 4), row["n"]) == (1.9815, 10)


def test_empty_cells_and_text_columns_are_reported(analyze):
    done = analyze("who,a,b\nx,1.5,\ny,NA,4\nz,2.5,5\nw,5,9\n")
    assert [(row["metric"], row["n"]) for row in done.json["summary"]] == [("a", 3), ("b", 3)]
    assert (
        "as text: 'who'" in done.json["notes"][0] and "1 in 'a', 1 in 'b'" in done.json["notes"][1]
    )


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (CLEAN.replace("7.71", "7.7l"), "line 5, column 2 ('cost'): '7.7l' is not a number"),
        (CLEAN.replace("1.051", "oops"), "line 2, column 1"),
        (CLEAN.replace("7.71", "inf"), "line 5, column 2"),
        (CLEAN.replace("2.646", "#DIV/0!"), "line 4, column 1"),
        (CLEAN + "Later,1085\n", "line 12, column 1"),
        (CLEAN.replace("7.71", "7,71"), "line 5 has 3 cells"),
        (EUROPEAN.replace("7,71", "7.71"), "column 2"),
        ("a;b\n1.250;3\n2.500;4\n", "line 2, column 1 ('a'): '1.250' is ambiguous"),
        ('a,b\n"1,250",3\n"2,500",4\n', "'1,250' is ambiguous"),
        ("1,5\n2,25\n", "one number or two columns"),
        ("a,a\n1.5,2\n", "two columns called 'a'"),
        ("a\n" + "1.5\n" * 30_000 + "x\n", "line 30,002, column 1"),
        ("a,b\n", "no column of numbers"),
        ("", "no data"),
        (b"PK\3\4\0\0\0" + bytes(range(1, 200)), "not a text file"),
    ],
    ids=range(15),
)
def test_stray_text_and_ambiguity_get_a_message_with_their_place(analyze, data, message):
    done = analyze(data)
    assert (done.status, done.out) == (2, "") and message in done.err


def test_options_settle_an_ambiguity(analyze):
    for mark, mean in (".", 1.875), (",", 1875):
        assert (
            analyze("a;b\n1.250;3\n2.500;4\n", "--decimal", mark).json["summary"][0]["estimate"]
            == mean
        )
    assert len(analyze("1,5\n2,25\n", "--delimiter", ",").json["summary"]) == 2


def test_the_replications_needed_for_a_target(analyze):
    done = analyze(CLEAN, "--rtol", "10%", "--column", "attente é")
    needed = stats.required_replications(np.std(WAITS, ddof=1), 0.19815)
    assert (done.status, done.json["summary"][0]["needed"]) == (3, needed)


def test_scenarios_and_their_paired_differences(analyze):
    rows = [f"old,{i},{x}" for i, x in enumerate(WAITS)] + [
        f"new,{i},{x}" for i, x in enumerate(COSTS)
    ][::-1]
    data, expected = "case,rep,x\n" + "\n".join(rows), stats.paired_difference(COSTS, WAITS)
    summary = analyze(data, "--by", "case", "--column", "x").json["summary"]
    assert [(row["case"], round(row["estimate"], 3)) for row in summary] == [
        ("old", 1.982),
        ("new", 108.503),
    ]
    for done in analyze(data, "--by", "case", "--paired"), analyze(CLEAN, "--paired"):
        (row,) = done.json["differences"]
        assert (row["lower"], row["variance_ratio"]) == pytest.approx(
            (expected.lower, expected.variance_ratio)
        )
    assert "repeats" in analyze(data.replace("new,3", "new,4"), "--by", "case", "--paired").err
    assert (
        "cannot be paired"
        in analyze(data.replace("new,3", "new,33"), "--by", "case", "--paired").err
    )


def test_one_long_run_is_noticed_and_analysed_as_a_series(analyze):
    x = np.convolve(np.random.default_rng(1).normal(5, 1, 20_000), np.ones(5) / 5, "valid")
    x[:300] += 20
    data = "\n".join(map(repr, x.tolist()))
    assert "autocorrelated" in analyze(data).err
    done = analyze(data, "--series")
    (row,) = done.json["summary"]
    assert (
        row["half_width"] == stats.batch_means(x).half_width
        and row["warmup"] >= 300
        and not done.err
    )
    assert analyze("\n".join(map(str, range(999))), "--series").status == 3


def test_another_code_page_gives_the_numbers_and_a_warning(analyze):
    done = analyze(CLEAN.replace("attente é", "ожидание").encode("cp1251"))
    assert done.json["summary"][0]["n"] == 10 and "garbled" in done.err


def rows_of(cli, *arguments):
    done = cli("analyze", *arguments, "--json")
    assert done.status == 0, done.err
    return json.loads(done.out)


def test_units_odd_spaces_and_counters_change_nothing(cli, write):
    write("clean.csv", "Ward Name,cost,wait\nA b,1200.5,12\nA b,-3,1\nC,0,7\nC,4,3.5\nA b,5,2\n")
    write(
        "typed.csv",
        'Run Number,Ward Name,cost,wait,id\n1,A b,"$1,200.50",12 min,91\n2,A\xa0b ,($3),1 min,17\n'
        "3,C\u200b,0,7min,4\n4,C,$4,3.5 mins,66\n5,A  b,$5,2 min,8\n",
    )
    clean, typed = (rows_of(cli, name, "--by", "ward_name") for name in ("clean.csv", "typed.csv"))
    assert typed["summary"] == clean["summary"] and '"Run Number", "id"' in typed["notes"][-1]


@pytest.mark.parametrize(
    "cells", [["$1,200.50", "$3.50"], ["1200.5 min", "3.5 min"], ["1.200,50 €", "3,50 €"]]
)
def test_one_column_with_a_unit(cli, write, cells):
    (row,) = rows_of(cli, write("one.csv", "\n".join(["Mean cost", *cells])))["summary"]
    assert (row["metric"], row["estimate"]) == ("Mean cost", 602)


def test_a_first_row_of_amounts_is_no_header(cli, write):
    write("a.csv", "size,cost,wait\nNaN,$2,1 min\n1,$4,2 min\n3,$6,6 min\n")
    assert [row["estimate"] for row in rows_of(cli, "a.csv")["summary"]] == [2, 4, 3]


def test_mixed_units_name_the_cell(cli, write):
    done = cli("analyze", write("mixed.csv", "a,wait\n1,12 min\n5,3 min\n2,2 h\n"))
    assert (
        done.status == 2
        and "line 4, column 2 ('wait'): '2 h' is not a number like the first" in done.err
    )


def test_proportions_skewness_and_tails(cli, write):
    write(
        "p.csv",
        "late,cost\n" + "".join(f"{int(i % 5 == 0)},{2 ** (7 * i % 30)}\n" for i in range(30)),
    )
    found = rows_of(cli, "p.csv")
    assert found["summary"][0]["lower"] == pytest.approx(0.09505, abs=1e-5)
    assert ['"cost": The values are too skewed' in each for each in found["warnings"]] == [True]
    assert not rows_of(cli, "p.csv", "--interval", "willink")["warnings"]
    write("tail.csv", "\n".join(map(str, np.random.default_rng(1).pareto(0.9, 5000))))
    assert "so heavy" in rows_of(cli, "tail.csv")["warnings"][0]


def test_a_text_that_no_cell_has_is_warned_of(analyze):
    done = analyze("kind,w\nurgent,1\nroutine,5\n", "--metric", "mean(w[kind != 'Urgent'])")
    assert 'Did you mean "urgent"?' in done.err
