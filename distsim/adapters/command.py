"""A program in any language as a model."""

from __future__ import annotations

import hashlib
import inspect
import json
import os
import re
import shlex
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Mapping, Sequence
from typing import IO, Any

from distsim.adapters.adapter import Adapter
from distsim.errors import DistsimError, InputError, describe_exit
from distsim.util import checks

# Either {{word}}, which stands for a literal {word}, or a placeholder {name}.
_PLACEHOLDER = re.compile(r"\{\{(?P<literal>[^\W\d]\w*)\}\}|\{(?P<name>[^\W\d]\w*)\}")
_TAIL_BYTES = 1 << 20  # how much of the end of a program's output is read
_ERROR_LINES = 10  # how many of its last lines on standard error a message shows


def _last_lines(file: IO[bytes], count: int) -> list[str]:
    """Return those of the last `count` lines of a file that are not blank, stripped."""
    size = file.seek(0, os.SEEK_END)
    file.seek(max(0, size - _TAIL_BYTES))
    text = file.read().decode("utf-8-sig", "replace")
    lines = text.strip().split("\n")
    return [line.strip() for line in lines[-count:] if line.strip()]


def _argument_text(value: Any) -> str:
    """Return a value as a program gets it. Truth values, lists, arrays and dicts become JSON."""
    if hasattr(value, "tolist"):  # NumPy's arrays and numbers
        value = value.tolist()
    if isinstance(value, bool | list | tuple | dict):
        return json.dumps(value)
    return str(value)


def _fill_placeholders(argument: str, values: Mapping[str, object]) -> str:
    """Return an argument with each `{name}` replaced by its value, and `{{word}}` by `{word}`."""

    def replacement(match: re.Match[str]) -> str:
        if match["literal"]:
            return "{" + match["literal"] + "}"
        return _argument_text(values[match["name"]])

    return _PLACEHOLDER.sub(replacement, argument)


def _run_program(args: list[str], cwd: str | None) -> str | None:
    """Run a program, and return its last line of output if it has any. Raise if it fails."""
    if sys.platform == "win32" and cwd and os.path.dirname(args[0]):
        # Windows would look for it from this process's folder, and not from `cwd`.
        args = [os.path.normpath(os.path.join(cwd, args[0])), *args[1:]]
    # Files rather than pipes, since a program may print more than memory holds.
    with tempfile.TemporaryFile() as stdout, tempfile.TemporaryFile() as stderr:
        status = subprocess.call(
            args, cwd=cwd, stdin=subprocess.DEVNULL, stdout=stdout, stderr=stderr
        )
        output_lines = _last_lines(stdout, 1)
        error_lines = _last_lines(stderr, _ERROR_LINES)
    if status:
        details = "".join(f"\n    {line}" for line in error_lines)
        raise DistsimError(f"`{shlex.join(args)}` {describe_exit(status)}.{details}")
    return output_lines[0] if output_lines else None


def _parse_metrics(last_line: str | None, args: list[str]) -> dict[str, object] | float:
    """Return the JSON object or number on the last line that the program `args` has printed."""
    if last_line is None:
        problem = "it printed nothing"
    else:
        try:
            metrics = json.loads(last_line)
        except ValueError:
            metrics = None
        if isinstance(metrics, dict | int | float):
            return metrics
        problem = f"its last line is {checks.brief(last_line)}"
    raise DistsimError(
        f"`{shlex.join(args)}` must end its output with one line of JSON, such as "
        f'{{"wait": 1.5}}, but {problem}.'
    )


class Command:
    """A model that runs a program once for each replication. `command` makes one."""

    def __init__(self, args: Sequence[str], cwd: str | None) -> None:
        self.args = tuple(args)
        self.cwd = cwd
        self.__name__ = os.path.basename(self.args[0])
        self.placeholders: list[str] = []  # their names, in the order of their first use
        for argument in self.args:
            for match in _PLACEHOLDER.finditer(argument):
                name = match["name"]
                if name and name not in self.placeholders:
                    self.placeholders.append(name)

    @property
    def __signature__(self) -> inspect.Signature:
        """The signature that `inspect` reports, with a keyword parameter for each placeholder.

        `{replication}` gives the parameter `rng`, from which the replication's number is read.
        """
        parameters = []
        for name in self.placeholders:
            # It is renamed afterwards, because "lambda" is a fine name for a placeholder and
            # the constructor would refuse it.
            parameter = inspect.Parameter("rng", inspect.Parameter.KEYWORD_ONLY)
            if name != "replication":
                parameter._name = name  # type: ignore[attr-defined]
            parameters.append(parameter)
        return inspect.Signature(parameters)

    def program(self) -> str | None:
        """Return the path of the executable file, or None if this machine lacks it."""
        name = self.args[0]
        if os.path.dirname(name):  # then it is not looked for on the PATH
            return shutil.which(os.path.join(self.cwd or "", name))
        return shutil.which(name)

    def files(self) -> dict[str, str]:
        """Return digests of the program and of each file that an argument names, by argument."""
        paths = {self.args[0]: self.program() or ""}
        for argument in self.args[1:]:
            paths[argument] = os.path.join(self.cwd or "", argument)
        digests = {}
        for argument, path in paths.items():
            if os.path.isfile(path):
                with open(path, "rb") as file:
                    digests[argument] = hashlib.file_digest(file, "sha256").hexdigest()[:32]
        return digests

    def __call__(self, **values: Any) -> Any:
        """Run the program with these values in its placeholders, and return its metrics."""
        if "rng" in values:
            values["replication"] = values["rng"].replication
        args = [_fill_placeholders(argument, values) for argument in self.args]
        last_line = _run_program(args, self.cwd)
        return _parse_metrics(last_line, args)

    def __repr__(self) -> str:
        cwd_option = f", cwd={self.cwd!r}" if self.cwd else ""
        return f"distsim.command({list(self.args)!r}{cwd_option})"


class CommandAdapter(Adapter):
    """The adapter for a model that is an external program."""

    isolated = True  # so that the program ends with the run
    model: Command

    @classmethod
    def accepts(cls, model: object) -> bool:
        return isinstance(model, Command)

    def source(self) -> str:
        """Return the Python expression that makes this model, for the line that replays it."""
        return repr(self.model)

    def fingerprint(self) -> tuple[str, dict[str, str]]:
        """Return what identifies the model in a store: its arguments, and its files' digests."""
        return ascii(self.model.args), self.model.files()

    def check(self) -> list[str]:
        """Raise `InputError` if the program is missing, and return a warning if it gets no seed."""
        name = self.model.args[0]
        has_placeholder = "{" in name
        if not has_placeholder and not self.model.program():
            raise InputError(f'the program "{name}" is not there, or is not executable.')
        if "seed" in self.model.placeholders or "replication" in self.model.placeholders:
            return []
        return [
            "The command has no {seed} among its arguments, so its results cannot be "
            "reproduced, and share no random numbers."
        ]

    @property
    def draws_from_rng(self) -> bool:
        """Whether it draws from distsim's streams. It does not, but makes its own numbers."""
        return False

    def check_long_runs(self) -> None:
        """Refuse a long run, since a program cannot be paused and continued."""
        raise InputError(
            "a command cannot be continued. Use `distsim analyze --series` on its output."
        )


def _is_argument_list(args: object) -> bool:
    """Return whether this is a list or tuple of one or more strings, numbers and paths."""
    if not isinstance(args, list | tuple) or not args:
        return False
    return all(isinstance(argument, str | int | float | os.PathLike) for argument in args)


def command(
    args: Sequence[str | float | os.PathLike[str]], *, cwd: str | os.PathLike[str] | None = None
) -> Command:
    """Make a model of a program in any language.

    The program is run once for each replication, with no shell. Its last line of output must be a
    JSON object of metrics, or a single number.

    Parameters
    ----------
    args : list of str, number or path
        The program and its arguments. In each, `{seed}`, `{replication}` and `{a_parameter}` are
        replaced by their values. Truth values, lists and dicts are written as JSON. Write
        `{{word}}` for a literal `{word}`.
    cwd : str or path, optional
        The folder in which the program runs. By default it is the working folder.

    Returns
    -------
    Command
        A model, which `run` and the other studies take in place of a function.

    Raises
    ------
    InputError
        If `args` is not a list of arguments.

    Examples
    --------
    >>> import sys
    >>> import distsim
    >>> code = "import json, sys; print(json.dumps({'wait': 1 / float(sys.argv[2])}))"
    >>> program = distsim.command([sys.executable, "-c", code, "{seed}", "{rate}"])
    >>> distsim.replay(program, 0, params={"rate": 4}, seed=1)
    {'wait': 0.25}
    """
    if not _is_argument_list(args):
        raise InputError(
            'command must be a list of arguments, such as ["./sim", "--seed", "{seed}"], '
            f"not {checks.brief(args)}."
        )
    folder = None if cwd is None else os.path.abspath(cwd)
    return Command([str(argument) for argument in args], folder)
