"""Timing side by side, and the rows of the report."""

import subprocess
import sys
import time


def seconds(function, *arguments, **options):
    started = time.perf_counter()
    value = function(*arguments, **options)
    return time.perf_counter() - started, value


def turns(entrants, rounds):
    """Each entrant's times and values. They take turns, to and fro, so a busy spell hits all."""
    outcomes = {name: [] for name in entrants}
    for turn in range(rounds):
        for name in reversed(entrants) if turn % 2 else entrants:
            outcomes[name].append(seconds(entrants[name]))
    return {name: list(zip(*each, strict=True)) for name, each in outcomes.items()}


def contest(entrants, rounds=5):
    """Each entrant's best time and last value."""
    outcomes = turns(entrants, rounds)
    best = {name: min(times) for name, (times, _) in outcomes.items()}
    return best, {name: values[-1] for name, (_, values) in outcomes.items()}


def check(name, value, truth, tolerance):
    if not abs(value - truth) <= tolerance:
        raise SystemExit(f"{name} gives {value:.5g}, which is not {truth:.5g} ± {tolerance:.2g}")


def row(work, against, figure, goal="", met=True):
    print(f"| {work} | {against} | {figure} | {goal}{'' if met else ' (missed)'} |", flush=True)


def times_faster(work, against, ratio, goal=None):
    figure = f"{ratio:,.0f}×" if ratio >= 20 else f"{ratio:.1f}×"
    row(work, against, figure, f"{goal:,}×" if goal else "", ratio >= (goal or 0))


def in_new_process(code, **options):
    """What a fresh interpreter prints."""
    return subprocess.run(
        [sys.executable, *code], check=True, capture_output=True, text=True, **options
    ).stdout
