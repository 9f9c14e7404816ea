"""Answers the questions of `host/inquiries.py`."""

from __future__ import annotations

from distsim.compiler.dynamic.host import inquiries
from distsim.compiler.dynamic.runtime import (
    classes,
    comparisons,
    cpython,
    deferring,
    dicts,
    inward,
    python,
    texts,
)
from distsim.compiler.dynamic.runtime.layout import (
    ABSENT,
    FUNCTION_SHAPE,
    GENERATOR_SHAPE,
    NONE,
    NOTHING,
    Dict,
    Object,
    Text,
    Value,
    state,
)
from distsim.compiler.dynamic.runtime.primitives import primitive
from distsim.compiler.dynamic.runtime.values import class_of, has_shape, new_bool


@primitive(inquiries.special)
def _special(value: Value, name: Value, /) -> Value:
    """Stand in for `special`."""
    found = classes.look_up(class_of(value), texts.symbol_of(name))
    if state.is_abandoned:
        return NOTHING
    return NONE if found == ABSENT else found


@primitive(inquiries.once)
def once(question: Value, subject: Value, /) -> Value:
    """Stand in for `once`."""
    if not state.answers:
        state.answers = dicts.new_dict()
    answers = Dict(dicts.get_by_address(state.answers, Object(question).origin))
    if not answers:
        answers = dicts.new_dict()
        dicts.set_by_address(state.answers, Object(question).origin, answers)

    answer = dicts.get(answers, subject)
    if answer == ABSENT:
        answer = python.call_1(Object(question).origin, subject)
        if answer:
            dicts.set_item(answers, subject, answer)
    return answer


@primitive(inquiries.is_same)
def _is_same(first: Value, second: Value, /) -> Value:
    """Stand in for `is_same`."""
    return comparisons.is_same(first, second)


@primitive(inquiries.stored_attribute)
def _stored_attribute(foreign: Value, name: Value, /) -> Value:
    """Stand in for `stored_attribute`."""
    if not deferring.keep_promise(Object(foreign)):
        return NOTHING
    origin = Object(foreign).origin
    return inward.take_value(cpython.generic_get_attribute(origin, texts.rendered(Text(name))))


@primitive(inquiries.is_compiled)
def _is_compiled(value: Value, /) -> Value:
    """Stand in for `is_compiled`."""
    return new_bool(has_shape(value, GENERATOR_SHAPE) or has_shape(value, FUNCTION_SHAPE))
