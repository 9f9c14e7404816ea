"""Compiled code makes the records of `logging`, the warnings and the rows that Python does."""

import csv
import io
import logging
import logging.handlers
import warnings

import numpy as np
import pytest

from distsim.compiler.dynamic import running
from distsim.compiler.dynamic.host.abandonment import Abandoned

pytestmark = pytest.mark.slow

FORMAT = "%(name)s %(levelname)s %(pathname)s:%(lineno)d %(funcName)s %(message)s"


class Clock:
    def __init__(self):
        self.time = 0
        self.written_count = 0

    @property
    def now(self):
        return self.time

    def __str__(self):
        self.written_count += 1
        return f"at {self.time}"


class Stamp(logging.Filter):
    def __init__(self, clock):
        self.clock = clock

    def filter(self, record):
        record.name = f"{self.clock.now}"
        return self.clock.now != 1


class Stamped(logging.Formatter):
    def formatTime(self, record, datefmt=None):
        return f"{self.clock.now}"

    def format(self, record):
        return f"[{self.clock.now}] " + super().format(record)


class Keeper(logging.Handler):
    def emit(self, record):
        self.file.write(f"{self.clock.now} {record.msg} {len(record.args)} {self.format(record)}")


class Adapter(logging.LoggerAdapter):
    def process(self, msg, kwargs):
        return f"{self.extra['clock'].now}: {msg}", kwargs


@pytest.fixture(autouse=True)
def bare_root(monkeypatch):
    monkeypatch.setattr(logging.root, "level", logging.WARNING)
    yield
    logging.getLogger("ward").handlers.clear()
    logging.root.setLevel(logging.root.level)  # which has loggers forget what is enabled


def new_logger(file, level=logging.INFO):
    logger = logging.getLogger("ward")
    logger.setLevel(level)
    logger.propagate = False
    logger.filters.clear()
    logger.handlers[:] = [logging.StreamHandler(file)]
    logger.handlers[0].setFormatter(logging.Formatter(FORMAT))
    return logger


def logged(call, model, arrange):
    file = io.StringIO()
    clock = Clock()
    logger = new_logger(file)
    call(model, arrange(logger, clock, file) or logger, clock)
    return file.getvalue(), clock.written_count


def assert_logs_the_same(model, arrange=lambda *_: None):
    expected = logged(lambda function, *given: function(*given), model, arrange)
    assert expected[0]
    assert logged(running.run, model, arrange) == expected


def ticking(logger, clock):
    for time in range(40):
        clock.time = time
        logger.debug("never %s", clock)
        logger.info("%s, %.1f", clock, time)
        logger.log(25, "plain %d", time)


def test_a_level_that_is_off_calls_and_formats_nothing():
    def model(logger, adapter, clock):
        for _ in range(100):
            logger.debug("%s", clock)
            logger.log(5, clock, extra={"a": 1})
            adapter.debug("%s", clock)
            logging.info(f"{clock.now:.2f}")
            logging.log(logging.DEBUG, "%s", clock)
            assert not logger.isEnabledFor(logging.DEBUG)

    logger = new_logger(io.StringIO())
    clock = Clock()
    running.run(model, logger, Adapter(logger), clock)
    before = running.python_call_count()
    running.run(model, logger, Adapter(logger), clock)
    assert running.python_call_count() == before
    assert clock.written_count == 0


def test_records_have_pythons_text_and_place():
    def model(logger, clock):
        logger.info("plain")
        logger.warning("%d%% %s %r", 1.5, np.float64(2), "a")
        logger.error("%s and %s", clock, [1, 2])
        logger.critical("%(a)s", {"a": clock})
        logger.info(clock)
        logger.info(msg=f"{clock} 100%", extra={"ward": 1})
        for _ in range(2):
            logger.debug("off, then on")
            logger.setLevel(logging.DEBUG)
        assert logger.isEnabledFor(logging.DEBUG)
        _ = [
            clock.now,
            logger.info(
                "a property runs other lines: %d",
                clock.now,
            ),
        ]
        logging.LoggerAdapter(logger, {"ward": 2}).info("adapted %d", 3)

    assert_logs_the_same(model)


def test_the_functions_of_logging_go_to_the_root(caplog):
    def model():
        logging.info("off")
        logging.warning("on %d", 1)
        logging.log(logging.ERROR, "too")

    model()
    running.run(model)
    found = [(record.msg, record.args, record.levelno, record.lineno) for record in caplog.records]
    assert len(found) == 4
    assert found[:2] == found[2:]


def with_filter(logger, clock, file):
    logger.addFilter(Stamp(clock))


def with_function(logger, clock, file):
    logger.handlers[0].addFilter(lambda record: clock.now % 2)


def with_formatter(logger, clock, file):
    logger.handlers[0].formatter = Stamped("%(asctime)s " + FORMAT)
    logger.handlers[0].formatter.clock = clock


def with_handler(logger, clock, file):
    logger.addHandler(Keeper(level=21))
    vars(logger.handlers[1]).update(clock=clock, file=file)


def with_adapter(logger, clock, file):
    return Adapter(logger, {"clock": clock})


@pytest.mark.parametrize(
    "arrange", [with_filter, with_function, with_formatter, with_handler, with_adapter]
)
def test_the_models_own_parts_read_the_present_time(arrange):
    assert_logs_the_same(ticking, arrange)


def test_what_only_python_could_call_back_is_refused(monkeypatch):
    def behind_memory(logger, clock, file):
        with_formatter(logger, clock, file)
        logger.handlers[:] = [logging.handlers.MemoryHandler(99, target=logger.handlers[0])]

    def in_library_handler(logger, clock, file):
        with_formatter(logger, clock, file)
        logger.addHandler(logging.handlers.QueueHandler(None))
        logger.handlers[1].formatter = logger.handlers[0].formatter

    def with_converter(logger, clock, file):
        logger.handlers[0].formatter.converter = lambda seconds: clock.now

    def with_factory(logger, clock, file):
        monkeypatch.setattr(logging, "_logRecordFactory", lambda *given: logging.LogRecord(*given))

    for arrange in (behind_memory, in_library_handler, with_converter, with_factory):
        with pytest.raises(Abandoned, match=r"logs through|call back|way of its own"):
            logged(running.run, ticking, arrange)


def test_a_traceback_or_a_bad_message_is_left_to_python():
    for model in (
        lambda logger, clock: logger.exception("failed"),
        lambda logger, clock: logger.info("here", stack_info=True),
        lambda logger, clock: logger.info("%d", clock),
    ):
        with pytest.raises(Abandoned, match="logs a"):
            logged(running.run, model, lambda *_: None)


def test_warnings_come_from_the_users_line():
    def model():
        for _ in range(3):
            warnings.warn("full", stacklevel=1)
            warnings.warn(RuntimeWarning("late"), stacklevel=1)
        try:
            warnings.warn("fatal", category=FutureWarning, stacklevel=1)
        except FutureWarning as error:
            return str(error)

    def given(call):
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("default")
            warnings.filterwarnings("error", category=FutureWarning, module=__name__)
            result = call()
        return result, [(str(w.message), w.category, w.filename, w.lineno) for w in caught]

    assert given(lambda: running.run(model)) == given(model)
    assert len(given(model)[1]) == 2


@pytest.mark.parametrize("quoting", [csv.QUOTE_MINIMAL, csv.QUOTE_NONNUMERIC])
def test_rows_of_csv_are_pythons(same, quoting):
    def model(clock, quoting):
        file = io.StringIO()
        writer = csv.writer(file, quoting=quoting)
        print("before", file=file)
        count = writer.writerow([1, 0.1, None, True, f"a,{1}", np.float64(2), clock, [1, 2]])
        writer.writerow(iter("ab"))
        csv.DictWriter(file, ["a", "b"]).writerow({"b": 1.5})
        return count, file.getvalue()

    same(model, Clock(), quoting)


def test_usual_rows_of_csv_are_written_without_python(same):
    def model(rows, dialect):
        file = io.StringIO()
        writer = csv.writer(file, **dialect)
        return [writer.writerow(row) for row in rows], file.getvalue()

    usual = [(-1, 1e-7, 0.1), [None, True, " é"], ["", ""], [np.float64(0.1), np.int64(2)]]
    same(model, usual * 10, {}, python_calls=4)  # two to make the writer, and two to read the file
    odd = [[], [""], [None], *([1, f"a{character}b"] for character in ",;\t\"'\n\r\\.")]
    dialects = [{}, {"delimiter": ";"}, {"delimiter": "."}, {"quotechar": "'"}]
    dialects += [{"lineterminator": "\n"}, {"escapechar": "\\"}, {"skipinitialspace": True}]
    for dialect in dialects:
        same(model, usual + odd, dialect)
