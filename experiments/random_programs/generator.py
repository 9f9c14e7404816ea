"""Writes random programs from the rules in grammar.txt."""

from __future__ import annotations

import ast
import functools
import random
import re
import textwrap
from dataclasses import dataclass, replace
from pathlib import Path

_HOLE = re.compile(r"\$name|\$=|\$(?P<variable>\$?)(?P<category>[a-z]+)(?P<binding>@+[a-z]+)?")
_BOUND = {"i": "int", "j": "int", "k": "int", "x": "float", "s": "text", "n": "node", "r": "ints"}
_STATEMENTS = {"outer", "statement", "observation", "arithmetic", "change", "growth", "arrays"}
_NESTING = {"branching", "loop", "definition"}
_NONLOCAL = "nonlocal ..."  # stands for the program's variables, until they are all known


@functools.cache
def rules(grammar: str = "grammar.txt") -> dict[str, list[str]]:
    """Return each category's rules. A rule with a weight is listed that many times."""
    text = Path(__file__).with_name(grammar).read_text(encoding="utf-8")
    found: dict[str, list[str]] = {}
    for entry in re.split(r"\n(?!\|)", text):
        if re.fullmatch(r"\[[a-z ]+\]", entry):
            category = found[entry[1:-1]] = []
        elif entry and not entry.startswith("#"):
            weight, rule = re.fullmatch(r"(?:(\d+)\* )?(.*)", entry, re.DOTALL).groups()
            category += [rule.replace("\n|", "\n")] * int(weight or 1)
    return found


@functools.cache
def _shortest(category: str) -> list[str]:
    """Return the rules to choose from when an expression may grow no deeper."""
    return [rule for rule in rules()[category] if "$" not in rule] or rules()[category]


def _enclosed(expression: str) -> str:
    """Return an expression with parentheses, if it could otherwise fall apart in a larger one."""
    loose = ast.BinOp | ast.UnaryOp | ast.IfExp | ast.BoolOp | ast.Compare
    node = ast.parse(expression, mode="eval").body
    return f"({expression})" if isinstance(node, loose) and node.col_offset == 0 else expression


@dataclass(frozen=True)
class _Scope:
    depth: int  # to which an expression may still grow
    nesting: int  # the same for blocks of statements
    bound: str = ""  # the names that loops and functions have bound
    passing: str = ""  # and those of comprehensions


class _Writer:
    def __init__(self, seed: int) -> None:
        self._random = random.Random(seed)
        self._variables: dict[str, str] = {}  # with their categories
        self._declarations: list[str] = []
        self._names = 0

    def _new_name(self, stem: str) -> str:
        self._names += 1
        return f"{stem}{self._names}"

    def _known(self, category: str) -> list[str]:
        return [name for name, known in self._variables.items() if known == category]

    def _variable(self, category: str) -> str:
        """Return a variable. A new one is declared at the top, and may be an alias of another."""
        known = self._known(category)
        if known and self._random.random() < 0.75:
            return self._random.choice(known)
        value = self._written(category, _Scope(self._random.choice([0, 0, 1]), 0))
        name = self._new_name(category)
        self._declarations.append(f"{name} = {value}")
        self._variables[name] = category
        return name

    def _block(self, scope: _Scope) -> str:
        inner = replace(scope, nesting=scope.nesting - 1, bound=scope.bound + scope.passing)
        inner = replace(inner, passing="")
        count = self._random.randint(1, 2)
        return "\n".join(self._written("statement", inner) for _ in range(count))

    def _written(self, category: str, scope: _Scope) -> str:
        if category == "block":
            return self._block(scope)
        if category == "nonlocal":
            return _NONLOCAL
        if category in _NESTING and scope.nesting <= 0:
            category = "change"
        if category in _STATEMENTS | _NESTING:
            depth = self._random.choice([0, 1, 1, 1, 2, 2])
            rule = self._random.choice(rules()[category])
            return self._filled(rule, replace(scope, depth=depth))
        names = [name for name in scope.bound + scope.passing if _BOUND[name] == category]
        names += self._known(category)
        if names and self._random.random() < (0.6 if scope.depth <= 0 else 0.25):
            return self._random.choice(names)
        rule = self._random.choice(rules()[category] if scope.depth > 0 else _shortest(category))
        is_synonym = _HOLE.fullmatch(rule) is not None
        return _enclosed(self._filled(rule, replace(scope, depth=scope.depth - (not is_synonym))))

    def _filled(self, rule: str, scope: _Scope, variable: str = "") -> str:
        name = self._new_name("local") if "$name" in rule else ""

        def fill(hole: re.Match[str]) -> str:
            nonlocal variable
            if hole[0] in ("$name", "$="):
                return name if hole[0] == "$name" else variable
            if hole["variable"]:
                variable = self._variable(hole["category"])
                return variable
            binding = hole["binding"] or ""
            if binding.startswith("@@"):
                visible = "".join(name_ for name_ in scope.bound if name_ not in scope.passing)
                inner = replace(scope, bound=visible + binding[2:], passing="")
            else:
                inner = replace(scope, passing=scope.passing + binding[1:])
            text = self._written(hole["category"], inner)
            line = rule[: hole.start()].rpartition("\n")[2]
            return text.replace("\n", "\n" + line) if line.isspace() else text

        return _HOLE.sub(fill, rule)

    def body(self) -> str:
        count = self._random.randint(1, 3)
        statements = [self._written("outer", _Scope(0, 2)) for _ in range(count)]
        for name, category in self._variables.items():
            statements.append(self._filled(rules()[f"note {category}"][0], _Scope(0, 0), name))
        shared = f"nonlocal {', '.join(self._variables)}" if self._variables else "pass"
        return "\n".join(self._declarations + statements).replace(_NONLOCAL, shared)


def program(seed: int) -> str:
    """Return the text of the function `program_<seed>(rng)`, which notes what it computes."""
    body = _Writer(seed).body()
    return f"def program_{seed}(rng):\n{textwrap.indent(body, '    ')}\n"
