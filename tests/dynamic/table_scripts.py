"""Generates sequences of reads and writes of a DataFrame, and plays them."""

import random
from math import inf, nan

import numpy as np
import pandas as pd

VALUES = {
    "float": [0.25, -7.5, 3.0, 1e300, np.float64(1.5)],
    "int": [0, 1, -4, 2**40, np.int64(6)],
    "bool": [True, False, np.True_],
    "str": ["nurse", "", "2020-01-01", "é"],
    "object": ["a", 2, 2.5, None, True],
    "gaps": [nan, 0.5, None],
    "float32": [0.5, 0.1],
    "time": [pd.Timestamp("2020-01-01")],
}
ODD = [nan, None, inf, -0.0, 2.0, 0.5, 7, 2**60, True, "x", np.float64(nan), np.float32(2), [1]]
KINDS = ["float"] * 8 + ["int"] * 3 + ["str"] * 3 + ["bool", "object", "object", "gaps"]
LABELS = {
    "range": lambda number: number,
    "ids": lambda number: number + 1,
    "stepped": lambda number: 10 - 2 * number,
    "scattered": lambda number: number * number,
    "times": lambda number: number * 0.5,
    "names": lambda number: f"p{number}",
    "repeated": lambda number: number // 2,
    "pairs": lambda number: (number, 0),
}
WRITES = ["at=", "at=", "loc=", "list", "dict", "tuple", "concat", "concat ids", "concat record"]
WRITES += ["concat scalars", "concat zeros"]
OTHERS = """
    at= loc= iat= iloc= at+= at loc iat iloc len shape column.iloc column[] attribute.max row[]
    row.attribute row loc-row index in keep keep-row keep-index kept kept= sum unrelated array=
"""


def new_frame(choose, kinds, labels):
    length = choose.choice([0, 1, 1, 1, 2, 5])
    columns = {}
    for name, kind in kinds.items():
        dtype = kind if kind in ("object", "float32") else None
        columns[name] = pd.Series([choose.choice(VALUES[kind]) for _ in range(length)], dtype=dtype)
    if not length and choose.random() < 0.5:
        return pd.DataFrame(columns=list(kinds))
    frame = pd.DataFrame(columns)
    if choose.random() < 0.5:
        frame = pd.DataFrame()
        for name, column in columns.items():
            frame[name] = column
    if labels == "stepped":
        frame.index = pd.RangeIndex(10, 10 - 2 * length, -2)
    elif labels != "range":
        frame.index = pd.Index([LABELS[labels](number) for number in range(length)])
    if labels != "pairs":
        frame.index.name = choose.choice([None, "id"])
    return frame


def generate(seed, length=60):
    """Returns a frame and some steps. Most steps add rows in one way, as a model's do."""
    choose = random.Random(seed)
    all_kinds = KINDS + ["float32", "time"] * (seed % 10 == 0)
    kinds = {name: choose.choice(all_kinds) for name in "abcd"[: choose.randint(1, 4)]}
    labels = choose.choice([*LABELS, "range", "range", "ids", "ids"])
    frame = new_frame(choose, kinds, labels)
    usual = choose.sample(WRITES, choose.choice([1, 1, 2]))
    others = choose.sample(OTHERS.split(), choose.choice([1, 3, 8]))
    oddness = choose.choice([0, 0, 0.02, 0.2])
    variety = choose.choice([1, 2, 5])
    share = choose.choice([0.0, 0.3, 0.6, 0.95])

    def value_for(name):
        is_odd = choose.random() < oddness or name not in kinds
        return choose.choice(ODD if is_odd else VALUES[kinds[name]][:variety])

    steps = []
    count = len(frame)
    for _ in range(length):
        is_usual = choose.random() < share
        action = choose.choice(usual if is_usual else others)
        number = count if is_usual else choose.randint(0, max(count - 1, 0))
        count += is_usual
        label = LABELS[labels](number)
        name = choose.choice(list(kinds))
        if choose.random() < oddness:
            label = choose.choice([-1, 1000, 1.0, True, "q", np.int64(number), nan])
        if choose.random() < oddness:
            name = "new"
        row = {column: value_for(column) for column in kinds if choose.random() >= oddness / 2}
        position = (number - choose.choice([0, count]), choose.randrange(len(kinds)))
        steps.append((action, label, name, value_for(name), row, position))
    return frame, steps


def write(frame, action, label, name, value, row, position):
    if action == "at=":
        frame.at[label, name] = value
    elif action == "loc=":
        frame.loc[label, name] = value
    elif action == "iat=":
        frame.iat[position] = value
    elif action == "iloc=":
        frame.iloc[position] = value
    elif action == "at+=":
        frame.at[label, name] += value
    elif action == "list":
        frame.loc[label] = list(row.values())
    elif action == "tuple":
        frame.loc[label] = tuple(row.values())
    elif action == "dict":
        frame.loc[label] = row


def concatenated(frame, action, label, row):
    lists = {column: [value] for column, value in row.items()}
    if action == "concat ids":
        added = pd.DataFrame({"id": [label], **lists})
        added.set_index("id", inplace=True)
        return pd.concat([frame, added])
    if action == "concat record":
        return pd.concat([frame, pd.DataFrame([row])], axis=0, ignore_index=True)
    if action == "concat scalars":
        return pd.concat([frame, pd.DataFrame(row, index=[label])])
    return pd.concat([frame, pd.DataFrame(lists)], ignore_index=action == "concat")


def read(frame, action, label, name, position):
    if action in ("at", "loc"):
        return getattr(frame, action)[label, name]
    if action in ("iat", "iloc"):
        return getattr(frame, action)[position]
    if action == "len":
        return len(frame), len(frame.index), frame.empty, name in frame.columns
    if action == "shape":
        return frame.shape, frame[name].shape, len(frame[name])
    if action == "column.iloc":
        return frame[name].iloc[position[0]]
    if action == "column[]":
        return frame[name][label], frame[name].at[label]
    if action == "attribute.max":
        return getattr(frame, name).max(), frame[name].sum()
    if action == "row[]":
        return frame.iloc[position[0]][name], frame.iloc[position[0]].iloc[position[1]]
    if action == "row.attribute":
        return getattr(frame.loc[label], name)
    if action == "row":
        return frame.iloc[position[0]].copy()
    if action == "loc-row":
        return frame.loc[label].copy()
    if action == "index":
        return frame.index.copy()
    if action == "in":
        return label in frame.index
    if action == "sum":
        return frame.sum(numeric_only=True)
    return np.linalg.norm((3, 4)) if action == "unrelated" else None


def play(frame, steps):
    """Returns the last frame, and all that was read or raised on the way."""
    seen = []
    kept = []
    for action, label, name, value, row, position in steps:
        try:
            if action.startswith("concat"):
                if "keep" in (step[0] for step in steps) and position[1] == 0:
                    seen.append(frame if len(seen) % 3 else None)
                frame = concatenated(frame, action, label, row)
            elif action == "keep":
                kept.append(frame[name])
            elif action == "keep-row":
                kept.append(frame.iloc[position[0]])
            elif action == "keep-index":
                seen.append(frame.index)
            elif action == "kept":
                seen.append([series.iloc[0] for series in kept])
            elif action == "kept=":
                kept[-1].iloc[0] = value
            elif action == "array=":
                frame[name].array[position[0]] = value
            else:
                write(frame, action, label, name, value, row, position)
                seen.append(read(frame, action, label, name, position))
        except Exception as error:
            seen.append(type(error).__name__)
    return frame, seen, kept


def portrait(value):
    """Returns all that can be told of a result, down to the order in which a frame is summed."""
    if isinstance(value, list | tuple):
        return [portrait(item) for item in value]
    if isinstance(value, pd.Index):
        return type(value).__name__, repr(value.dtype), list(value.names), portrait(value.tolist())
    if isinstance(value, pd.Series):
        cells = portrait(list(value.array))
        return repr(value.dtype), repr(value.name), portrait(value.index), cells
    if isinstance(value, pd.DataFrame):
        columns = [value.iloc[:, number] for number in range(value.shape[1])]
        return (
            portrait(value.columns),
            portrait(value.index),
            portrait(columns),
            summed_by_row(value),
        )
    return type(value).__name__, repr(value)


def summed_by_row(frame):
    floats = [block for block in frame._mgr.blocks if block.dtype == float and len(frame) > 1]
    by_row = [block for block in floats if len(block.values) > 1 and block.values.strides[1] != 8]
    return sorted(list(block.mgr_locs) for block in by_row)
