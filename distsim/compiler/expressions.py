"""From Python's expressions to code."""

from __future__ import annotations

import ast
import contextlib
import operator as op
from collections.abc import Callable, Sequence
from typing import Any

from distsim import checks
from distsim.compiler import calls, objects, operators
from distsim.compiler.emitter import Dead, Emitter
from distsim.compiler.kinds import UNKNOWN, Static, Value, is_tuple, named
from distsim.compiler.library import dicts, texts
from distsim.compiler.library.sequences import Slice
from distsim.compiler.refusal import Refusal
from distsim.compiler.sources import Definition, Node, assigned
from distsim.compiler.variables import Loop, Path, Variables

_OPERATORS = """Add add Sub sub Mult mul Div truediv FloorDiv floordiv Mod mod Pow pow LShift lshift
    RShift rshift BitOr or_ BitXor xor BitAnd and_ MatMult matmul USub neg UAdd pos Invert invert
    Lt lt LtE le Gt gt GtE ge Eq eq NotEq ne""".split()  # noqa: SIM905
OPERATORS = {
    getattr(ast, node): getattr(op, name)
    for node, name in zip(_OPERATORS[::2], _OPERATORS[1::2], strict=True)
}
FRAME, OUTER = ".frame", ".outer"
Body = Callable[[Loop], None]
_REMEDIES = {
    "Try": ("try", "Test for the case beforehand, with if."),
    "With": ("with", "Do what it does in plain statements."),
    "Import": ("An import inside a function", "Move it to the top of the file."),
    "Global": ("A change to a global variable", "Keep it in a local variable or an attribute."),
    "Match": ("match", "Use if and elif."),
    "ClassDef": ("A class inside a function", "Move it to the top of the file."),
    "Yield": ("yield", "Write the process as events of a distsim.events.Simulation."),
    "GeneratorExp": ("A generator that is not used at once", "Use a list: [… for … in …]."),
}


class Frame:
    """The variables that a function shares with those nested in it."""


def unsupported(node: ast.AST) -> Refusal:
    name = type(node).__name__.removesuffix("From").removesuffix("Star")
    what, remedy = _REMEDIES.get(name, (f"This syntax ({name})", "Write it another way."))
    return Refusal(f"{what} cannot be compiled.", remedy)


class Expressions:
    def __init__(self, e: Emitter) -> None:
        self.e, self.variables = e, Variables(e)
        self._renamed: dict[str, str] = {}  # the targets of comprehensions

    def hidden(self, node: ast.AST, use: str = "") -> str:
        return f".{use}{id(node)}"

    def value(self, node: ast.expr) -> Value:
        visit = getattr(self, f"_{type(node).__name__}", None)
        if not visit:
            raise unsupported(node)
        outer, self.e.place = self.e.place, node
        try:
            return visit(node)
        finally:
            self.e.place = outer

    # Names.

    def _frame_of(self, name: str) -> Value | None:
        """Where a variable is, if functions share it."""
        own: Definition | None = self.e.definition
        if own and name in own.variables:
            return self.variables.get(FRAME) if name in own.captured else None
        steps = 0
        while own and name not in own.variables:
            own, steps = own.outer, steps + 1
        if not own:
            return None
        frame = self.variables.get(OUTER)
        for _ in range(steps - 1):
            frame = objects.get(self.e, frame, OUTER, NameError, name)
        return frame

    def _Name(self, node: ast.Name) -> Value:
        e, name = self.e, self._renamed.get(node.id, node.id)
        if frame := self._frame_of(name):
            return objects.get(e, frame, name, NameError, f"the variable '{name}' has no value yet")
        if name in e.definition.variables or name[0] == ".":
            return self.variables.get(name)
        try:
            return calls.constant(e, e.definition.outside(name))
        except (KeyError, ValueError):
            known = [*e.definition.variables, *e.definition.function.__globals__]
            hint = checks.suggest(name, known) if checks.nearest(name, known) else ""
            raise Refusal(f'The name "{name}" is not defined.', hint) from None

    def bind(self, name: str, value: Value) -> None:
        if frame := self._frame_of(name := self._renamed.get(name, name)):
            objects.put(self.e, frame, name, value)
        else:
            self.variables.set(name, value)

    def assign(self, target: ast.expr, value: Value) -> None:
        e = self.e
        if isinstance(target, ast.Name):
            self.bind(target.id, value)
        elif isinstance(target, ast.Attribute):
            calls.set_attribute(
                e, self.value(target.value), e.definition.mangled(target.attr), value
            )
        elif isinstance(target, ast.Subscript):
            operators.set_item(e, self.value(target.value), self.value(target.slice), value)
        elif isinstance(target, ast.Tuple | ast.List):
            value, count = e.given(value, "unpacked"), len(target.elts)
            fits = operators.compare(e, op.eq, operators.length(e, value), e.literal(count))
            if any(isinstance(each, ast.Starred) for each in target.elts):
                raise Refusal("An assignment to *names cannot be compiled.", "Use a slice.")
            e.require(fits, ValueError, f"there are not {count} values to unpack")
            items = [operators.item_at(e, value, e.literal(i)) for i in range(count)]
            for each, item in zip(target.elts, items, strict=True):
                self.assign(each, item)
        else:
            raise unsupported(target)

    def _NamedExpr(self, node: ast.NamedExpr) -> Value:
        self.assign(node.target, value := self.value(node.value))
        return value

    def closure(self, node: Node) -> Value:
        inner = self.e.definition.inner(node)
        if inner.free & self._renamed.keys():
            raise Refusal(
                "A function inside a comprehension cannot use its variable.", "Write a loop."
            )
        defaults = [
            self.value(each) for each in (*node.args.defaults, *node.args.kw_defaults) if each
        ]
        return self.e.routine(inner, self.e.pack([self.variables.get(FRAME), *defaults]))

    _Lambda = closure

    # Conditions.

    def _split(self, value: Value, given: Sequence[str | None]) -> tuple[list[Path], list[Path]]:
        """`given` names the variable that is not None if it is true, and if it is false."""
        here = self.variables.here
        if value.known is not UNKNOWN:
            return ([here()], []) if value.known else ([], [here()])
        self.e.builder.cbranch(value.code, *(blocks := (self.e.block(), self.e.block())))
        paths = []
        for block, name in zip(blocks, given, strict=True):
            self.e.builder.position_at_end(block)
            paths.append(here(block, name))
        return [paths[0]], [paths[1]]

    def test(self, node: ast.expr) -> tuple[list[Path], list[Path]]:
        """The paths on which it is true, and those on which it is false."""
        if isinstance(node, ast.UnaryOp) and isinstance(node.op, ast.Not):
            return self.test(node.operand)[::-1]
        if isinstance(node, ast.BoolOp):
            way = 1 if isinstance(node.op, ast.And) else -1
            going, decided = [self.variables.here()], []
            for each in node.values:
                if going:
                    self.variables.resume(going)
                    going, others = self.test(each)[::way]
                    decided += others
            return (going, decided)[::way]  # type: ignore[return-value]
        subject, given = node, [0]
        if isinstance(node, ast.Compare) and ast.unparse(node).endswith(
            (" is None", " is not None")
        ):
            subject, given = node.left, [int(isinstance(node.ops[0], ast.Is))]
        name = self._renamed.get(subject.id, subject.id) if isinstance(subject, ast.Name) else None
        try:
            with self.e.scope():
                value = operators.truth(self.e, self.value(node))
        except Dead:
            return [], []
        return self._split(value, [name if i in given else None for i in range(2)])

    def along(self, paths: Sequence[Path], write: Callable[[], object]) -> list[Path]:
        """Write something on these paths; return the one that comes out, if any does."""
        with contextlib.suppress(Dead):
            self.variables.resume(paths)
            write()
            return [self.variables.here()]
        return []

    def _put(self, name: str, make: Callable[[], Value]) -> Callable[[], None]:
        def write() -> None:
            with self.e.scope():
                self.bind(name, make())

        return write

    def _IfExp(self, node: ast.IfExp) -> Value:
        name, ends = self.hidden(node), []
        for paths, arm in zip(self.test(node.test), (node.body, node.orelse), strict=True):
            ends += self.along(paths, self._put(name, lambda arm=arm: self.value(arm)))  # type: ignore[misc]
        self.variables.resume(ends)
        return self.variables.take(name)

    def _BoolOp(self, node: ast.BoolOp) -> Value:
        name, way = self.hidden(node), 1 if isinstance(node.op, ast.And) else -1
        going, ends = [self.variables.here()], list[Path]()
        for each in node.values:
            going = self.along(going, self._put(name, lambda each=each: self.value(each)))  # type: ignore[misc]
            if going and each is not node.values[-1]:
                going, decided = self.test(ast.Name(name, ast.Load()))[::way]
                ends += decided
        self.variables.resume(ends + going)
        return self.variables.take(name)

    def _compared(self, how: ast.cmpop, a: Value, b: Value) -> Value:
        e = self.e
        if type(how) in OPERATORS:
            return operators.compare(e, OPERATORS[type(how)], a, b)
        inside = isinstance(how, ast.In | ast.NotIn)
        found = operators.contains(e, b, a) if inside else operators.identical(e, a, b)
        return operators.negated(e, found) if isinstance(how, ast.NotIn | ast.IsNot) else found

    def _Compare(self, node: ast.Compare, first: Value | None = None, at: int = 0) -> Value:
        a, right = first or self.value(node.left), node.comparators[at]
        if isinstance(node.ops[at], ast.In | ast.NotIn) and isinstance(right, ast.List | ast.Set):
            right = ast.Tuple(right.elts, ast.Load())
        result = self._compared(node.ops[at], a, b := self.value(right))
        if at + 1 == len(node.ops):
            return result
        name = self.hidden(node, str(at))
        true, false = self._split(operators.truth(self.e, result), [None, None])
        ends = self.along(true, self._put(name, lambda: self._Compare(node, b, at + 1)))
        self.variables.resume(ends + self.along(false, self._put(name, lambda: result)))
        return self.variables.take(name)

    # Loops.

    def each(
        self, target: ast.expr, source: Value, names: Sequence[str], body: Body
    ) -> tuple[list[Path], list[Path]]:
        """Return the paths on which the items ran out, and those that broke off."""
        e, count, ran_out = self.e, self.hidden(target, "count"), list[Path]()
        self.variables.set(count, e.literal(0))

        def turn(loop: Loop) -> None:
            place = self.variables.get(count)
            with e.scope():
                more = operators.compare(e, op.lt, place, operators.length(e, source))
            going, ran_out[:] = self._split(more, [None, None])

            def step() -> None:
                with e.scope():
                    if not e.definition.trusted:
                        e.poll()
                    self.assign(target, operators.item_at(e, source, place))
                    self.variables.set(
                        count, Value(place.kind, e.builder.add(place.code, e.literal(1).code))
                    )
                body(loop)

            loop.again += self.along(going, step)

        own = [self._renamed.get(name, name) for name in (*assigned([target]), *names)]
        return ran_out, self.variables.loop(target, [count, *dict.fromkeys(own)], turn).out

    def _comprehend(
        self, node: Any, innermost: Callable[[], list[Path]], result: str = ""
    ) -> list[Path]:
        """`innermost` gives the paths that go on. Others must have been taken out by `_leave`."""
        outer, e = self._renamed, self.e
        walrus = [*assigned([node]), *filter(None, [result])]

        def level(generators: list[ast.comprehension]) -> None:
            own, *rest = generators
            source, held = self.hidden(own, "source"), self._renamed
            self._put(source, lambda: self.value(own.iter))()
            targets = {k: self.hidden(own, k + ".") for k in assigned([own.target])}
            self._renamed = held | targets

            def body(loop: Loop) -> None:
                for condition in own.ifs:
                    true, false = self.test(condition)
                    loop.again += false
                    self.variables.resume(true)
                if rest:
                    level(rest)
                else:
                    self.variables.resume(innermost())

            try:
                ran_out, _ = self.each(own.target, self.variables.get(source), walrus, body)
            finally:
                self._renamed = held
            self.variables.resume(ran_out)
            with e.scope():
                for name in (source, *targets.values()):
                    self.variables.remove(name)

        try:
            return self.along([self.variables.here()], lambda: level(node.generators))
        finally:
            self._renamed = outer

    def _gathered(self, node: Any, cls: type, add: Callable[[Value], object]) -> Value:
        whole = calls.run(self.e, cls)

        def innermost() -> list[Path]:
            with self.e.scope():
                add(whole)
            return [self.variables.here()]

        self.variables.resume(self._comprehend(node, innermost))
        return whole

    def _ListComp(self, node: ast.ListComp | ast.GeneratorExp) -> Value:
        return self._gathered(
            node, list, lambda x: calls.method(self.e, x, "append", self.value(node.elt))
        )

    def _SetComp(self, node: ast.SetComp) -> Value:
        return self._gathered(
            node, set, lambda x: calls.method(self.e, x, "add", self.value(node.elt))
        )

    def _DictComp(self, node: ast.DictComp) -> Value:
        def add(whole: Value) -> None:
            operators.set_item(self.e, whole, self.value(node.key), self.value(node.value))

        return self._gathered(node, dict, add)

    def _first(self, function: Any, node: ast.GeneratorExp, others: Sequence[ast.expr]) -> Value:
        """`any`, `all` or `next`, which stop as soon as they know."""
        e, name, found = self.e, self.hidden(node), list[Path]()
        default = self.value(others[0]) if others else None

        def innermost() -> list[Path]:
            if function is next:
                found.extend(
                    self.along(
                        [self.variables.here()], self._put(name, lambda: self.value(node.elt))
                    )
                )
                return []
            decided, going = self.test(node.elt)[:: 1 if function is any else -1]
            found.extend(self.along(decided, self._put(name, lambda: e.literal(function is any))))
            return going

        def exhausted() -> Value:
            if function is next:
                return default or e.fail(StopIteration, "there is no such item")
            return e.literal(function is all)

        ends = self.along(self._comprehend(node, innermost), self._put(name, exhausted))
        self.variables.resume(ends + found)
        return self.variables.take(name)

    # Calls.

    def _spread(self, nodes: Sequence[ast.expr], *, at_once: bool = False) -> list[Value]:
        values = []
        for each in nodes:
            if isinstance(each, ast.GeneratorExp) and at_once:
                outer, self.e.place = self.e.place, each
                values.append(self._ListComp(each))
                self.e.place = outer
            elif not isinstance(each, ast.Starred):
                values.append(self.value(each))
            elif is_tuple((whole := self.value(each.value)).kind):
                values += self.e.items(whole)
            else:
                raise Refusal(f"* cannot be compiled for {named(whole.kind)}.", "Use a tuple.")
        return values

    def _Call(self, node: ast.Call) -> Value:
        function, first = self.value(node.func), node.args[0] if node.args else None
        known = function.kind.value if isinstance(function.kind, Static) else None
        if isinstance(first, ast.GeneratorExp) and any(known is each for each in (any, all, next)):
            return self._first(known, first, node.args[1:])
        takes_all = isinstance(node.func, ast.Attribute) and node.func.attr == "extend"
        takes_all |= known is not None and all(known is not each for each in (zip, enumerate))
        args, keywords = self._spread(node.args, at_once=takes_all), dict[str, Value]()
        for each in node.keywords:
            value = self.value(each.value)
            keywords |= {each.arg: value} if each.arg else dicts.as_keywords(self.e, value)
        return calls.call(self.e, function, args, keywords)

    def _Attribute(self, node: ast.Attribute) -> Value:
        e, name, owner = self.e, self.e.definition.mangled(node.attr), node.value
        if not (isinstance(owner, ast.Call) and ast.unparse(owner.func) == "super"):
            return calls.attribute(e, self.value(owner), name)
        if owner.args:
            cls, own = self._spread(owner.args)
            return calls.attribute(e, own, name, cls.kind.value)
        own = self._Name(ast.Name(next(iter(e.definition.signature.parameters))))
        return calls.attribute(e, own, name, e.definition.outside("__class__"))

    # The rest.

    def _Constant(self, node: ast.Constant) -> Value:
        return calls.constant(self.e, node.value)

    def _BinOp(self, node: ast.BinOp) -> Value:
        a, b = self.value(node.left), self.value(node.right)
        return operators.binary(self.e, OPERATORS[type(node.op)], a, b)

    def _UnaryOp(self, node: ast.UnaryOp) -> Value:
        if not isinstance(node.op, ast.Not):
            return operators.unary(self.e, OPERATORS[type(node.op)], self.value(node.operand))
        name, ends = self.hidden(node), []
        for paths, answer in zip(self.test(node), (True, False), strict=True):
            ends += self.along(paths, self._put(name, lambda x=answer: self.e.literal(x)))  # type: ignore[misc]
        self.variables.resume(ends)
        return self.variables.take(name)

    def _Subscript(self, node: ast.Subscript) -> Value:
        return operators.get_item(self.e, self.value(node.value), self.value(node.slice))

    def _Slice(self, node: ast.Slice) -> Value:
        ends = (node.lower, node.upper, node.step)
        return self.e.pack([self.value(x) if x else self.e.literal(None) for x in ends], Slice)

    def _Tuple(self, node: ast.Tuple) -> Value:
        return self.e.pack(self._spread(node.elts))

    def _List(self, node: ast.List | ast.Set) -> Value:
        cls, one, many = (
            (list, "append", "extend") if isinstance(node, ast.List) else (set, "add", "update")
        )
        whole = calls.run(self.e, cls)
        for each in node.elts:
            starred = isinstance(each, ast.Starred)
            item = self.value(each.value if isinstance(each, ast.Starred) else each)
            calls.method(self.e, whole, many if starred else one, item)
        return whole

    _Set = _List

    def _Dict(self, node: ast.Dict) -> Value:
        whole = calls.run(self.e, dict)
        for key, value in zip(node.keys, node.values, strict=True):
            if key:
                operators.set_item(self.e, whole, self.value(key), self.value(value))
            else:
                calls.method(self.e, whole, "update", self.value(value))
        return whole

    def _JoinedStr(self, node: ast.JoinedStr) -> Value:
        whole = self.e.literal("")
        for each in node.values:
            whole = texts.joined(self.e, whole, self.value(each))
        return whole

    def _FormattedValue(self, node: ast.FormattedValue) -> Value:
        style = calls.text_of(self.value(node.format_spec)) if node.format_spec else ""
        if style is None:
            raise Refusal("A format that varies cannot be compiled.", "Write it out.")
        conversion = "" if node.conversion < 0 else f"!{chr(node.conversion)}"
        return texts.formatted(self.e, self.value(node.value), f"{{{conversion}:{style}}}")
