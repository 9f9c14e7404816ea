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
import tempfile
from collections.abc import Sequence
from typing import IO, Any

from distsim.adapters.adapter import Adapter
from distsim.errors import DistsimError, InputError, ending
from distsim.util import checks

_PLACEHOLDER = re.compile(r"\{\{([^\W\d]\w*)\}\}|\{([^\W\d]\w*)\}")
_LINE_LIMIT = 1 << 20


def _last_lines(file: IO[bytes], count: int) -> list[str]:
    file.seek(max(0, file.seek(0, os.SEEK_END) - _LINE_LIMIT))
    lines = file.read().decode("utf-8-sig", "replace").strip().split("\n")
    return [line.strip() for line in lines[-count:] if line.strip()]


def _text(value: Any) -> str:
    value = value.tolist() if hasattr(value, "tolist") else value
    return json.dumps(value) if isinstance(value, bool | list | tuple | dict) else str(value)


class Command:
    """Runs the program once for each replication. See `command`."""

    def __init__(self, args: Sequence[str], cwd: str | None) -> None:
        self.args, self.cwd = tuple(args), cwd
        self.__name__ = os.path.basename(self.args[0])
        found = (match[2] for arg in self.args for match in _PLACEHOLDER.finditer(arg))
        self.placeholders = list(dict.fromkeys(filter(None, found)))

    @property
    def __signature__(self) -> inspect.Signature:
        # Built by position and then renamed, because "lambda" is a fine name for a placeholder.
        parameters = []
        for name in self.placeholders:
            parameters.append(inspect.Parameter("rng", inspect.Parameter.KEYWORD_ONLY))
            if name != "replication":
                parameters[-1]._name = name  # type: ignore[attr-defined]
        return inspect.Signature(parameters)

    def program(self) -> str | None:
        """The executable file, if this machine has it."""
        name = self.args[0]
        return shutil.which(os.path.join(self.cwd or "", name) if os.path.dirname(name) else name)

    def files(self) -> dict[str, str]:
        """Digests of the program, and of each file that an argument names."""
        paths = {arg: os.path.join(self.cwd or "", arg) for arg in self.args[1:]}
        digests = {}
        for name, path in {self.args[0]: self.program() or "", **paths}.items():
            if os.path.isfile(path):
                with open(path, "rb") as file:
                    digests[name] = hashlib.file_digest(file, "sha256").hexdigest()[:32]
        return digests

    def __call__(self, **values: Any) -> Any:
        if "rng" in values:
            values["replication"] = values["rng"].replication

        def fill(match: re.Match[str]) -> str:
            return f"{{{match[1]}}}" if match[1] else _text(values[match[2]])

        args = [_PLACEHOLDER.sub(fill, arg) for arg in self.args]
        # Files rather than pipes: a program may print more than memory holds.
        with tempfile.TemporaryFile() as out, tempfile.TemporaryFile() as err:
            status = subprocess.call(
                args, cwd=self.cwd, stdin=subprocess.DEVNULL, stdout=out, stderr=err
            )
            last, complaints = _last_lines(out, 1), _last_lines(err, 10)
        if status:
            said = "".join(f"\n    {line}" for line in complaints)
            raise DistsimError(f"`{shlex.join(args)}` {ending(status)}.{said}")
        try:
            metrics = json.loads(last[0])
        except (IndexError, ValueError):
            metrics = None
        if not isinstance(metrics, dict | int | float):
            got = f"its last line is {checks.brief(last[0])}" if last else "it printed nothing"
            raise DistsimError(
                f"`{shlex.join(args)}` must end its output with one line of JSON, such as "
                f'{{"wait": 1.5}}, but {got}.'
            )
        return metrics

    def __repr__(self) -> str:
        where = f", cwd={self.cwd!r}" if self.cwd else ""
        return f"distsim.command({list(self.args)!r}{where})"


class CommandAdapter(Adapter):
    isolated = True  # so that the program ends with the run
    model: Command

    @classmethod
    def accepts(cls, model: object) -> bool:
        return isinstance(model, Command)

    def source(self) -> str:
        return repr(self.model)

    def fingerprint(self) -> tuple[str, dict[str, str]]:
        return ascii(self.model.args), self.model.files()

    def check(self) -> list[str]:
        if "{" not in (name := self.model.args[0]) and not self.model.program():
            raise InputError(f'the program "{name}" is not there, or is not executable.')
        if {"seed", "replication"} & {*self.model.placeholders}:
            return []
        return [
            "The command has no {seed} among its arguments, so its results cannot be "
            "reproduced, and share no random numbers."
        ]

    @property
    def mirrors(self) -> bool:
        return False

    def check_long_runs(self) -> None:
        raise InputError(
            "a command cannot be continued. Use `distsim analyze --series` on its output."
        )


def command(
    args: Sequence[str | float | os.PathLike[str]], *, cwd: str | os.PathLike[str] | None = None
) -> Command:
    """A model that runs a program, with no shell, and reads the JSON object on its last line.

    In each argument, `{seed}`, `{replication}` and `{a_parameter}` are replaced by their values.
    Write `{{word}}` for a literal `{word}`.
    """
    plain = str, int, float, os.PathLike
    if not (isinstance(args, list | tuple) and args and all(isinstance(a, plain) for a in args)):
        raise InputError(
            'command must be a list of arguments, such as ["./sim", "--seed", "{seed}"], '
            f"not {checks.brief(args)}."
        )
    return Command([str(arg) for arg in args], None if cwd is None else os.path.abspath(cwd))
