"""`analyze --paired` compares the rows of the same run, in whatever order the file has them."""

import numpy as np
import pytest

PAIRED = "--by", "p", "--paired"
ROWS = "2,a,30\n0,a,10\n1,a,20\n0,b,11\n1,b,21.5\n2,b,31\n"
WAYS_TO_ASK = [(), ("--column", "y"), ("--metric", "mean(y)")]


def difference(done):
    assert done.status == 0, done.err
    (row,) = done.json["differences"]
    return round(row["estimate"], 2), round(row["half_width"], 2)


@pytest.mark.parametrize(
    "name",
    ["replication", "Rep.", "random-seed", "iteration", "RunId", "[run number]", "Trial #", "Lauf"],
)
@pytest.mark.parametrize("flags", WAYS_TO_ASK)
def test_rows_are_paired_by_their_run_whatever_it_is_called(analyze, name, flags):
    done = analyze(f"{name},p,y\n{ROWS}", *PAIRED, *flags)
    assert difference(done) == (1.17, 0.72)
    assert f'paired by "{name}"' in done.notes


@pytest.mark.parametrize("name", ["run", "world"])
@pytest.mark.parametrize("flags", WAYS_TO_ASK)
def test_runs_may_be_named_in_words(analyze, name, flags):
    rows = "".join(f"r{row}\n" for row in ROWS.split())
    assert difference(analyze(f"{name},p,y\n{rows}", *PAIRED, *flags)) == (1.17, 0.72)


def test_a_shared_iteration_wins_over_a_run_id_through_the_file_and_a_constant_seed(analyze):
    rows = "".join(f"{number},42,{row}\n" for number, row in enumerate(ROWS.split()))
    done = analyze(f"RunId,seed,iteration,p,y\n{rows}", *PAIRED, "--column", "y")
    assert difference(done) == (1.17, 0.72) and not done.json["warnings"]


def test_the_seed_wins_over_the_number_of_the_run(analyze):
    rows = "".join(f"{number % 3},{row}\n" for number, row in enumerate(ROWS.split()))
    assert difference(analyze(f"run,seed,p,y\n{rows}", *PAIRED, "--column", "y")) == (1.17, 0.72)


@pytest.mark.parametrize("flags", [*WAYS_TO_ASK, ("--metric", "max(y)", "--replication", "run")])
def test_runs_numbered_through_the_file_are_paired_in_their_order_with_a_warning(analyze, flags):
    done = analyze("run,p,y\n3,a,30\n1,a,10\n2,a,20\n4,b,11\n6,b,31\n5,b,21.5\n", *PAIRED, *flags)
    assert difference(done) == (1.17, 0.72)
    assert 'share no value of "run"' in done.err


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        (ROWS.replace("2,b", "3,b"), "'a' has 2, and 'b' has not"),
        (ROWS.replace("2,b,31\n", ""), "'a' has 2, and 'b' has not"),
        (ROWS.replace("2,b", "1,b"), '"run" repeats'),
        (ROWS.replace("2,b", "x,b"), "'x' is not a number"),
    ],
)
def test_runs_that_differ_between_the_groups_are_refused(analyze, rows, message):
    done = analyze(f"run,p,y\n{rows}", *PAIRED, "--column", "y")
    assert done.status == 2 and message in done.err


@pytest.mark.parametrize("rows", [ROWS, "".join(sorted(ROWS.splitlines(keepends=True)))])
def test_an_unknown_column_that_nearly_pairs_the_rows_is_warned_of(analyze, rows):
    data = "world,p,y\n" + rows.replace("2,b", "3,b")
    assert '"world" may number the runs' in analyze(data, *PAIRED, "--column", "y").err


def test_the_user_settles_which_of_two_columns_pairs_the_rows(analyze):
    rows = "".join(f"{number % 3},{row}\n" for number, row in enumerate(ROWS.split()))
    data = f"slot,world,p,y\n{rows}"
    flags = *PAIRED, "--column", "y"
    assert "in different ways" in analyze(data, *flags).err
    assert difference(analyze(data, *flags, "--replication", "world")) == (1.17, 0.72)


@pytest.mark.parametrize("flags", WAYS_TO_ASK)
def test_the_measurement_itself_never_pairs_the_rows(analyze, flags):
    done = analyze("p,y\na,1\na,2\na,3\nb,3\nb,1\nb,2\n", *PAIRED, *flags)
    assert difference(done) == (0, 4.3) and "their order" in done.notes


def test_a_measurement_that_the_policies_share_is_still_estimated(analyze):
    done = analyze("p,arrivals,y\na,90,1\na,97,2\na,83,4\nb,90,3\nb,97,1\nb,83,2\n", *PAIRED)
    assert done.estimates == {"arrivals": 90, "y": 2}


def test_runs_of_several_rows_are_paired_by_the_column_that_they_share(analyze):
    lines = ["RunId,iteration,p,y"]
    for number, row in enumerate(ROWS.split()):
        iteration, policy, _ = row.split(",")
        lines += [f"{number},{iteration},{policy},0", f"{number},{row}"]
    done = analyze("\n".join(lines), *PAIRED, "--metric", "max(y)")
    assert difference(done) == (1.17, 0.72) and 'paired by "iteration"' in done.notes


def test_shuffling_the_rows_changes_no_difference(analyze):
    rng = np.random.default_rng(1)
    rows = [
        f"{size},{policy},{world},{rng.normal():.4f}"
        for size in (1, 2)
        for policy in "abc"
        for world in 1000 * size + np.arange(8) ** 2
    ]
    first_rows, later_rows = rows[::8], [row for index, row in enumerate(rows) if index % 8]
    flags = "--by", "size", *PAIRED, "--column", "y"
    in_order = analyze("\n".join(["size,p,world,y", *rows]), *flags)
    shuffled = analyze(
        "\n".join(["size,p,world,y", *first_rows, *rng.permutation(later_rows)]), *flags
    )
    assert shuffled.json["differences"] == in_order.json["differences"]


def test_a_value_whose_partner_is_empty_is_warned_of_and_counts_in_an_expression(analyze):
    data = f"run,p,y\n{ROWS}3,a,100\n3,b,\n"
    of_columns = analyze(data, *PAIRED)
    assert difference(of_columns) == (1.17, 0.72)
    assert "whose partner is empty" in of_columns.err

    of_expression = analyze(data, *PAIRED, "--metric", "mean(y)")
    assert difference(of_expression)[0] == round(63.5 / 3 - 160 / 4, 2)
    assert "partner" not in of_expression.err
