"""Turns a method that makes one draw into one that also fills arrays, as NumPy's methods do."""

from __future__ import annotations

import inspect

import numpy as np

from distsim.compiler.codegen import calls, constants
from distsim.compiler.codegen.emitter import Emitter, Macro, macro
from distsim.compiler.inference.types import Value
from distsim.compiler.library import inversion
from distsim.compiler.library.aliases import Container, Function, Item, Object
from distsim.compiler.library.arrays.conversion import as_operand
from distsim.compiler.library.arrays.elementwise import broadcast_to_lines, common_shape
from distsim.compiler.library.arrays.views import first_item_pointer, is_array
from distsim.compiler.library.sequences import all_at, is_none

_SIZE = inspect.Parameter("size", inspect.Parameter.POSITIONAL_OR_KEYWORD, default=None)


@macro
def _draw_one(
    emitter: Emitter, draw: Value, in_array: Value, stream: Value, *arguments: Value
) -> Value:
    """Call a method for one draw, with each argument made the int or float that it declares."""
    method = draw.type.options[0].function
    annotations = method.__annotations__.values()  # `self` has none, and the result's comes last
    converted = []
    for annotation, argument in zip(annotations, arguments, strict=False):
        convert = int if annotation == "int" else float
        converted.append(calls.run(emitter, convert, argument))
    return inversion.write_draw(emitter, method, stream, converted, in_array=in_array.known)


def _draw_array(
    draw: Function, stream: Object, dtype: type, shape: Container, *arguments: Item
) -> Container:
    """Return an array of draws, made row by row. Arguments that are arrays are broadcast to it."""
    out: Container = np.empty(shape, dtype)
    flat_out = first_item_pointer(out)
    flat_arguments = broadcast_to_lines(arguments, out.shape, False)  # not by columns
    for place in range(out.size):
        flat_out[place] = _draw_one(draw, True, stream, *all_at(flat_arguments, place))
    return out


class Distribution(Macro):
    """A stream's method that draws from a distribution, with the names of that one's parameters."""

    def __init__(self, write: Function, name: str, parameter_names: list[str]) -> None:
        super().__init__(write, name)
        self.parameter_names = parameter_names


def shape_of_size(size: Item) -> tuple[int, ...]:
    """Return a draw's `size`, which may also be None or one length, as a tuple."""
    if size is None:
        return ()
    if isinstance(size, tuple):
        return size
    return (size,)


def distribution(draw: Function) -> Function:
    """Decorate a stream's method for one draw, so that it takes `size`, and arrays as arguments.

    Its parameters and its result must each be annotated as `int` or `float`.
    """
    signature = inspect.signature(draw)
    parameters = list(signature.parameters.values())[1:]  # without `self`
    public_signature = signature.replace(parameters=[*parameters, _SIZE])
    dtype = np.int64 if signature.return_annotation == "int" else np.float64

    def write(emitter: Emitter, stream: Value, *args: Value, **keywords: Value) -> Value:
        given = calls.bind_arguments(draw.__name__, public_signature, args, keywords)
        arguments = []
        for parameter in parameters:
            argument = given.get(parameter.name) or emitter.literal(parameter.default)
            arguments.append(as_operand(emitter, argument))

        has_arrays = any(is_array(argument) for argument in arguments)
        if has_arrays:
            inversion.check_array_parameters(emitter, draw)
        size = given.get("size")
        if is_none(size):
            if not has_arrays:
                method = constants.constant(emitter, draw)
                return calls.run(
                    emitter, _draw_one, method, emitter.literal(False), stream, *arguments
                )
            size = calls.run(emitter, common_shape, emitter.pack(arguments))
        method = constants.constant(emitter, draw)
        item_class = emitter.static(dtype)
        return calls.run(emitter, _draw_array, method, stream, item_class, size, *arguments)

    return Distribution(write, draw.__name__, [parameter.name for parameter in parameters])
