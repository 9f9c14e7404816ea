import json
import multiprocessing
import os
import random
import signal
import sys
import time
import warnings
from pathlib import Path

import pytest

import distsim
from distsim import DistsimWarning, InputError
from distsim.execution.store.folder import LOG, MANIFEST, Store
from distsim.execution.store.writer import Writer


def counted(rng, log, scale=1.0, pause=0.0):
    with open(log, "a") as file:
        file.write(f"{rng.replication}\n")
    time.sleep(pause)
    return {"x": rng.exponential(scale), "y": rng.random()}


class Study:
    def __init__(self, folder):
        self.store, self.log = folder / "store", folder / "calls"

    def run(self, model=counted, params=(), **options):
        """The result, and the replications that were computed for it. None is for a check."""
        self.log.write_text("")
        options = {"seed": 1, "workers": 0, "store": self.store, "verify": False, **options}
        result = distsim.run(model, params={"log": str(self.log), **dict(params)}, **options)
        return result, self.calls()

    def calls(self):
        return [int(line) for line in self.log.read_text().split()]

    def stored(self):
        store = Store(self.store)
        rows = store.rows(store.study()[0]) if store.has_rows else []
        return {index for each in rows for index in range(each.start, each.stop)}


@pytest.fixture
def study(tmp_path):
    return Study(tmp_path)


def same(a, b):
    return a.summary.identical(b.summary) and a.samples.identical(b.samples)


def test_the_same_call_computes_nothing_and_needs_no_seed(study):
    first, _ = study.run(seed=None, rtol=0.2)
    again, calls = study.run(seed=None, rtol=0.2)
    assert same(first, again) and not calls and same(first, distsim.load(study.store))


def test_a_tighter_target_more_replications_and_more_values_reuse_what_is_there(study):
    study.run(replications=50, metrics=["x"])
    assert study.run(replications=70)[1] == list(range(50, 70))
    assert study.run(replications=70, sweep={"scale": [2, 1]})[1] == list(range(70))
    tighter, calls = study.run(rtol=0.1)
    assert min(calls) == 70 and same(tighter, study.run(rtol=0.1, store=None)[0])


def edited(rng, log, scale=1.0, pause=0.0):
    return 2 * rng.random()


edited.__name__ = "counted"


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"seed": 2}, "seed was 1 and is now 2"),
        ({"crn": False}, "crn was True and is now False"),
        ({"params": {"scale": 3}}, 'parameter "scale" was its default and is now 3'),
        ({"model": edited}, "the code of counted has changed"),
    ],
)
def test_a_changed_study_is_refused_and_nothing_is_touched(study, change, message):
    study.run(replications=5)
    before = [(study.store / name).read_bytes() for name in (LOG, MANIFEST)]
    with pytest.raises(InputError, match=f"{message}.*another folder"):
        study.run(replications=5, **change)
    assert [(study.store / name).read_bytes() for name in (LOG, MANIFEST)] == before


@pytest.mark.slow
def test_an_edit_in_another_file_is_noticed_and_a_comment_is_not(write, python):
    write("model.py", "import parts\ndef model(rng):\n    return parts.draw(rng)")
    write("e.toml", 'model = "model.py:model"\nreplications = 5\nstore = "s"\nworkers = 0')
    outcomes = []
    for text in ("RATE = 1", "# a comment\n\nRATE = 1", "RATE = 2"):
        write("parts.py", f"{text}\ndef draw(rng):\n    return RATE * rng.random()")
        outcomes.append(python("-Bm", "distsim", "run", "e.toml"))
    assert [each.status for each in outcomes] == [0, 0, 2]
    assert '"RATE", which the model uses, has changed' in outcomes[2].err


def test_a_second_writer_is_refused_and_a_reader_is_not(study, python):
    study.run(replications=5)
    with Writer(study.store):
        with pytest.raises(InputError, match="another run is writing"):
            study.run(replications=6)
        shown = python("-m", "distsim", "show", study.store, "--json")
    assert json.loads(shown.out)["summary"][0]["n"] == 5


@pytest.mark.parametrize("damage", ["torn", "zeros", "flipped"])
def test_damage_is_dropped_and_recomputed(study, damage):
    whole, _ = study.run(replications=300)
    data = bytearray((study.store / LOG).read_bytes())
    if damage == "flipped":
        data[40] ^= 1
    else:
        data[-9:] = b"" if damage == "torn" else bytes(4096)
    (study.store / LOG).write_bytes(data)
    assert distsim.load(study.store).ended == "unfinished"
    with warnings.catch_warnings(record=True, action="always") as caught:
        resumed, calls = study.run(replications=300)
    assert same(resumed, whole) and 0 < len(calls) < 300
    assert bool(caught) == (damage == "flipped")
    assert same(distsim.load(study.store), whole)


def test_a_stored_failure_is_tried_again_unless_it_is_skipped(study, tmp_path):
    def model(rng, log):
        output = counted(rng, log)
        return output if rng.replication != 3 or os.path.exists(log + ".mended") else 1 / 0

    for expected in (list(range(9)), []):
        with pytest.warns(DistsimWarning, match="1 of 9"):
            assert study.run(model, replications=9, on_error="skip")[1] == expected
    (tmp_path / "calls.mended").touch()
    assert study.run(model, replications=9)[1] == [3]


@pytest.mark.slow
@pytest.mark.skip_on("darwin", "win32", reason="it forks, which only Linux does safely")
def test_after_twenty_kills_the_result_is_the_same_and_no_stored_row_was_run_again(
    python, tmp_path
):
    done = python(__file__, tmp_path)
    assert (done.status, done.err) == (0, "")


def twenty_kills(study):
    """In a process of its own, which has no threads and so can fork quickly."""
    options = {"params": {"pause": 0.002}, "rtol": 0.035}
    whole, moments, progress = study.run(rtol=0.035, store=None)[0], random.Random(1), set()
    for _ in range(20):
        stored = study.stored()
        study.log.write_text("")
        driver = multiprocessing.get_context("fork").Process(target=study.run, kwargs=options)
        driver.start()
        time.sleep(moments.uniform(0.02, 0.45))
        os.kill(driver.pid, signal.SIGKILL)
        driver.join()
        assert not stored & {*study.calls()} and stored <= study.stored()
        progress.add(len(stored))
    stored = study.stored()
    resumed, calls = study.run(**options)
    assert same(resumed, whole) and calls and not stored & {*calls} and len(progress) > 5


@pytest.mark.slow
@pytest.mark.skip_on("win32", reason="it needs POSIX's limit on the size of files")
def test_a_full_disk_ends_the_run_clearly_with_the_store_intact(write, python, tmp_path):
    write("e.toml", 'model = "m.py:m"\nreplications = 50000\nseed = 1\nworkers = 0\nstore = "s"')
    write("m.py", "def m(rng): return rng.random()")
    limited = """
        import resource, sys
        from distsim.cli.main import main
        resource.setrlimit(resource.RLIMIT_FSIZE, (200_000, 200_000))
        sys.exit(main(["run", "e.toml"]))
    """
    done = python("-", stdin=limited)
    assert done.status == 1 and "cannot write to the store" in done.err and "intact" in done.err
    assert python("-m", "distsim", "run", "e.toml").status == 0
    whole = distsim.run(lambda rng: rng.random(), replications=50_000, seed=1, workers=0)
    assert distsim.load(tmp_path / "s").samples.equals(whole.samples)


def test_a_store_of_a_later_format_and_a_plain_folder_are_refused(study, tmp_path):
    with pytest.raises(InputError, match="not a distsim store"):
        distsim.load(tmp_path)
    study.run(replications=5)
    (study.store / MANIFEST).write_text('{"format": 99}')
    with pytest.raises(InputError, match="format 99.*Upgrade"):
        distsim.load(study.store)


def test_a_store_with_no_finished_row_takes_the_mended_model(study):
    with pytest.raises(distsim.ModelError):
        study.run(lambda rng, log: 1 / 0)
    assert study.run(replications=3)[1] == [0, 1, 2]


if __name__ == "__main__":
    twenty_kills(Study(Path(sys.argv[1])))
