"""`analyze` reads tables in the shapes that other simulators give them."""

import pandas as pd
import pytest

NETLOGO_SETTINGS = """\
"BehaviorSpace results (NetLogo 6.4.0)","Table version 2.0"
"flu.nlogo"
"masks"
"03/01/2024 10:15:30:123 +0100"
"min-pxcor","max-pxcor","min-pycor","max-pycor"
"-16","16","-16","16"
"""
JAAMSIM = """\
Scenario\tReplication\t[Queue].AverageQueueTime\t\t[Server].Utilisation\t
1\t1\t2.0\t\t0.5\t
1\t2\t4.0\t\t0.6\t
1\t3\t9.0\t\t0.7\t
1\t\t5.0\t8.96\t0.6\t0.25
2\t1\t1.0\t\t0.2\t
2\t2\t2.0\t\t0.3\t
2\t3\t6.0\t\t0.4\t
2\t\t3.0\t6.57\t0.3\t0.25
"""
NS3 = """\
% start\tend\tCellId\tdelay\tstdDev\tmin\tPduSize\tstdDev\tmin
0.25\t0.5\t1\t0.003\t0.001\t0.002\t1056\t0\t1056\t
0.5\t0.75\t1\t0.005\t0.002\t0.001\t1000\t4\t990\t
0.75\t1\t1\t0.010\t0.002\t0.003\t1010\t2\t1000\t
"""


def counts(done):
    return [row["n"] for row in done.json["summary"]]


@pytest.mark.parametrize("parameters", [0, 1, 2, 6])
@pytest.mark.parametrize("saved_again", [False, True])
def test_netlogo_has_six_lines_of_settings_above_its_table(analyze, parameters, saved_again):
    names = ["[run number]", *(f"rate-{n}" for n in range(parameters)), "[step]", "count sick"]
    rows = [names, [2, *[0.5] * parameters, 50, 7], [1, *[0.5] * parameters, 40, 4]]
    text = NETLOGO_SETTINGS + "".join(",".join(f'"{cell}"' for cell in row) + "\n" for row in rows)
    if saved_again:  # by a spreadsheet, which fills each line up to the widest
        width = max(len(names), 4)
        lines = text.replace('"', "").splitlines()
        text = "".join(line + "," * (width - 1 - line.count(",")) + "\n" for line in lines)
    done = analyze(text)
    assert (done.estimates["count sick"], done.estimates["[step]"]) == (5.5, 45)
    assert "[run number]" not in done.estimates and "line 1, 2, 3, 4, 5, 6." in done.notes
    assert analyze(text, "--metric", "x=count_sick / step").estimates == {"x": pytest.approx(0.12)}


def test_netlogos_other_format_is_named(analyze):
    done = analyze(NETLOGO_SETTINGS + '"[run number]","1","2"\n"[steps]","50","40"\n')
    assert done.status == 2 and "table output" in done.err


@pytest.mark.parametrize(
    "settings", ["seed,42\nruns,3\n", "seed,length\n42,1000\n", "% seed 42\n% made on day 3\n"]
)
@pytest.mark.parametrize("table", ["a,b,c,d\n1,2,3,4\n3,2,3,4\n8,1,1,1\n4,0,0,0\n"])
def test_any_settings_above_a_header_are_passed_over(analyze, settings, table):
    done = analyze(settings + table)
    assert done.estimates["a"] == 4 and "line 1, 2." in done.notes


def test_jaamsim_ends_each_scenario_with_its_mean(analyze):
    done = analyze(JAAMSIM, "--by", "Scenario", "--paired")
    assert [row["estimate"] for row in done.json["summary"]] == pytest.approx([5, 0.6, 3, 0.3])
    assert counts(done) == [3] * 4
    assert 'no "Replication": line 5, 9.' in done.notes and "column 4" not in done.notes


@pytest.mark.parametrize(
    "flags", [(), ("--column", "y"), ("--metric", "y"), ("--metric", "y", "--replication", "rep")]
)
@pytest.mark.parametrize(
    "summary",
    [
        ",5",
        "NA,5",
        "Mean of 3 runs,5",
        "Total:,15",
        "\nAverage,5\nStd. Dev.,3.6\nMin,2\nMax,9\n95% CI,± 9",
        "AVG,5\n,3.6",
    ],
)
@pytest.mark.slow
def test_rows_that_sum_up_the_others_are_left_out_with_a_note(analyze, summary, flags):
    done = analyze(f"rep,y\n1,2\n2,4\n3,9\n{summary}\n", *flags)
    assert (done.estimates, counts(done)) == ({"y": 5}, [3])
    assert "as a summary of other rows" in done.notes


@pytest.mark.parametrize(
    "text",
    [
        "who,y\nAnn,2\nMax,4\nEd,9\nAverage,5\nMax:,9\n",
        "call_id,y\n17,2\n4,4\n9,9\n,5\n",
        "day,who,y\nMon,Ann,2\nMon,Bo,4\nTue,Ed,9\n,Total,15\n",
        "run,y\nr1,2\nr2,4\nMean,3\nr3,9\nMean,9\n",
        "run,y\n1,2\n2,4\nrun,y\n3,9\n",
    ],
)
def test_other_rows_that_are_no_data_are_left_out_too(analyze, text):
    done = analyze(text)
    assert (done.estimates, counts(done)) == ({"y": 5}, [3]) and "line " in done.notes


@pytest.mark.parametrize(
    "text",
    [
        "who,y\nAnn,2\nEd,4\nMax,9\n",
        "risk,y\nlow,2\naverage,4\nhigh,9\n",
        "run,y\n1,2\n,4\n3,9\n",
        "run,y\n1,2\n,4\n,9\n",
        "seed,y\n,2\n,4\n,9\n",
        "measure,y\n% late,2\n% lost,4\n% idle,9\n",
    ],
)
def test_rows_that_only_resemble_a_summary_are_kept(analyze, text):
    assert counts(analyze(text, "--column", "y")) == [3]


@pytest.mark.parametrize(
    "text",
    [
        "call_id,agent\n1007,Ann\n1002,Bo\n1019,Ann\n",
        "CustomerID\n5\n3\n9\n",
        "Ticket No.,seed\n5,77\n3,12\n9,40\n",
        "replication,outcome\n1,won\n2,lost\n",
        "n,outcome\n" + "".join(f"{n},won\n" for n in range(1, 7)),
        "call_id,arrived\n7,2024-03-01 08:00\n9,2024-03-01 08:05\n",
    ],
)
def test_identifiers_alone_are_not_averaged(analyze, text):
    done = analyze(text)
    assert done.status == 2 and "only identify the rows" in done.err
    assert analyze(text, "--column", text.replace("\n", ",").split(",")[0]).status == 0


@pytest.mark.parametrize(
    ("text", "flags"),
    [
        ("y\n2.5\n4\n9.1\n\n5.2\n", ()),
        ("Lauf,y\n1,2\n2,4\n3,9\n,5\n", ()),
        ("a,b\n2,1\n4,7\n9,2\n15,10\n", ("--metric", "a / b")),
        ("p,y\na,2\na,4\na,1.5\na,2.5\nb,1\nb,2\nb,7.5\nb,3.5\n", ("--by", "p")),
    ],
)
def test_a_summary_that_nothing_marks_is_warned_of(analyze, text, flags):
    assert "holds the mean or the sum of the others" in analyze(text, *flags).err


def test_mesas_counters_are_not_averaged(analyze):
    text = ",RunId,iteration,n,Gini\n0,0,0,10,0.5\n1,1,0,20,0.6\n2,2,1,10,0.4\n3,3,1,20,0.7\n"
    assert list(analyze(text, "--by", "n", "--paired").estimates) == ["Gini"]


def test_a_unit_may_be_in_brackets(analyze):
    assert analyze("Replication\tstay\n1\t2.0[h]\n2\t3.0[h]\n").estimates == {"stay": 2.5}


def test_a_column_that_groups_the_rows_is_still_a_number_in_an_expression(analyze):
    done = analyze("size,y\n2,4\n2,8\n", "--by", "size", "--metric", "share=y / size")
    assert done.estimates == {"share": 3}


def test_names_that_only_resemble_identifiers_are_averaged(analyze):
    done = analyze("paid,COVID,max number,run,agentID\n5,3,7,12,1\n3,8,2,30,7\n4,4,3,9,2\n")
    assert done.estimates == {"paid": 4, "COVID": 5, "max number": 4, "run": 17}


@pytest.mark.parametrize("flags", [(), ("--column", "sick"), ("--metric", "median(sick)")])
def test_rows_of_the_same_run_are_not_taken_for_replications_in_silence(analyze, flags):
    done = analyze("run,step,sick\n1,0,1\n1,1,5\n2,0,2\n2,1,3\n", *flags)
    assert 'Several rows have the same "run"' in done.err


def test_ns3_marks_its_header_and_repeats_names(analyze):
    done = analyze(NS3)
    assert list(done.estimates) == ["start", "end", "delay", "PduSize"]
    assert "for sharing a name" in done.notes
    assert analyze(NS3, "--column", "delay").estimates == {"delay": pytest.approx(0.006)}
    assert analyze(NS3, "--metric", "x=end - start").estimates == {"x": 0.25}


@pytest.mark.parametrize("flag", ["--column", "--metric", "--by"])
def test_a_repeated_name_that_is_asked_for_must_be_told_apart(analyze, flag):
    assert 'one of "min (column 6)", "min (column 9)"' in analyze(NS3, flag, "min").err
    assert analyze(NS3, flag, "min (column 9)").json


@pytest.mark.parametrize(
    ("header", "delimiter", "names"),
    [
        ("% load delay", " ", ["load", "delay"]),
        ("%time,delay", ",", ["time", "delay"]),
        ("% late,delay", ",", ["% late", "delay"]),
        ("load\t\tdelay", "\t", ["load", "delay"]),
    ],
)
def test_marks_and_padding_in_a_header_are_no_names(analyze, header, delimiter, names):
    done = analyze(f"{header}\n" + "0.5,2\n1.5,4\n".replace(",", delimiter))
    assert done.estimates == dict(zip(names, [1, 3], strict=True))


def test_names_may_be_blank_between_columns(analyze):
    done = analyze("a,,b,,c\n1,7,2,7,3\n3,9,4,7,5\n")
    assert done.estimates == {"a": 2, "column 2": 8, "b": 3, "column 4": 7, "c": 4}


@pytest.mark.parametrize(
    "text",
    [
        '"run,y"\n"1,2.5"\n"2,3.5"\n',
        '"run,y"\n"1,25"\n"2,35"\n',
        '"run;y";;\n"1;2,5";;\n"2;3,5";;\n',
        'run,p,y\n"1,""a b"",2.5"\n"2,""a b"",3.5"\n',
    ],
)
def test_rows_saved_as_one_quoted_cell_are_named_as_that(analyze, text):
    done = analyze(text)
    assert done.status == 2 and "each row is saved as one quoted cell" in done.err


def test_one_quoted_column_with_decimal_commas_is_read(analyze):
    assert analyze('"wait, min"\n"1,5"\n"2,5"\n').estimates == {"wait, min": 2}


def test_parquet_gives_what_csv_does(analyze):
    frame = pd.DataFrame(
        {"rep": [2, 1, 1, 2], "p": pd.Categorical([*"aabb"]), "y": [0.1, 1e-7, None, 1 / 3]}
    )
    from_csv = analyze(frame.to_csv(index=False), "--by", "p", "--paired")
    from_parquet = analyze(frame.to_parquet(), "--by", "p", "--paired")
    assert from_parquet.json == from_csv.json and from_csv.json["differences"][0]["n"] == 1
    odd = pd.DataFrame({"late": [True, False], "path": [[1, 2], [3]]}).to_parquet()
    assert analyze(odd).estimates == {"late": 0.5}
    assert "cannot read it as Parquet" in analyze(odd[:-20]).err
