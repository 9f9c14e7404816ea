"""Long files are read in compiled code, with the outcome that the careful reader gives."""

import numpy as np
import pytest

from distsim import InputError
from distsim.datafiles import data, gathering, reading


def outcome(path, by):
    try:
        with data.open_sheet(path) as sheet:
            tried = [name for name in sheet.names if name not in by]
            found = data.read_data(sheet, gathering.Wanted(tried=tried, by=by))
    except InputError as error:
        return str(error)
    labels = {name: (known, codes.tolist()) for name, (known, codes) in found.labels.items()}
    return {name: each.tobytes() for name, each in found.numbers.items()}, labels, found.notes


@pytest.mark.parametrize("form", [",.", ";,"])
@pytest.mark.parametrize("by", [[], ["ward"]])
@pytest.mark.parametrize(
    "odd",
    [
        *("a,1,2.5", "c ,1, 2.5", "a,,", "a,NA,nan", '"d,e",1,1e-320', '"f\ng",1,2', "a,1.5,2"),
        *("", ",,", "# note", "a,1", "a,1,2,3", "a,1,inf", "a,1,oops", "a,1,5%", ",1,2", "a,0x1,2"),
    ],
)
def test_it_makes_no_difference(tmp_path, monkeypatch, form, by, odd):
    rng, taken, take = np.random.default_rng(1), [], gathering.Gatherer.take
    rows = [f"{'ab'[i % 2]},{i},{rng.normal()!r}" for i in range(3000)]
    text = "\n".join(["ward,count,wait", *rows[:2000], odd, *rows[2000:], ""])
    (path := tmp_path / "data.csv").write_text(text.translate(str.maketrans(",.", form)))
    careful = outcome(path, by)
    for name, value in {"_CHUNK_CELLS": 30, "_STRETCH_CHARS": 5000, "_TAIL_CHARS": 200}.items():
        monkeypatch.setattr(reading, name, value)
    monkeypatch.setattr(gathering.Gatherer, "take", lambda *x: taken.append(take(*x)) or taken[-1])
    assert outcome(path, by) == careful and sum(taken) > 1000


@pytest.mark.parametrize("named", [False, True])
@pytest.mark.parametrize(
    "aside", ["7,,2.5", "7,NA,2.5", "7,Mean,2.5", "Total,3,2.5", "size,rep,wait"]
)
@pytest.mark.slow
def test_rows_that_are_no_data_are_found_in_the_middle_too(tmp_path, monkeypatch, named, aside):
    rows = [f"7,{run},0.5" for run in range(3000)]
    path = tmp_path / "data.csv"
    path.write_text("\n".join(["size,rep,wait", *rows[:2000], aside, *rows[2000:], ""]))
    for name, value in {"_CHUNK_CELLS": 30, "_STRETCH_CHARS": 2000, "_TAIL_CHARS": 200}.items():
        monkeypatch.setattr(reading, name, value)
    with data.open_sheet(path) as sheet:
        wanted = (
            gathering.Wanted(numbers=["wait"]) if named else gathering.Wanted(tried=sheet.names)
        )
        found = data.read_data(sheet, wanted)
    assert found.numbers["wait"].tolist() == [0.5] * 3000
    assert found.notes[-1].endswith("line 2002.")
