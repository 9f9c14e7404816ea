"""Parts the objects that were paired during a run from Python's, once Python has dropped those.

The table of pairs keeps both sides alive. Without this, a run would keep every object that it has
ever given to a library or put in a set.
"""

from __future__ import annotations

import weakref

from distsim.compiler.dynamic.lowlevel.intrinsics import stack_words
from distsim.compiler.dynamic.lowlevel.language import WORD, known, native, size_of
from distsim.compiler.dynamic.runtime import cpython, dicts, heap, lists, outward, pairs, storing
from distsim.compiler.dynamic.runtime.layout import (
    FOREIGN,
    FUNCTION,
    HAS_DICT,
    INSTANCE,
    NONE,
    NOTHING,
    Crossing,
    Object,
    Value,
    state,
)
from distsim.compiler.dynamic.runtime.values import class_of, kind_of, new_int

_WEAK_COUNT = known(weakref.getweakrefcount)
_LEAST_LOANS = 256  # that are made between two reviews
_BYTES_PER_LOAN = 1024  # of a large heap, for which one more is made, to pay for collecting it


@native
def note(partner: Value) -> None:
    """Have an object that has just been paired be looked at in the reviews."""
    state.loans = pairs.added(state.loans, partner)


@native
def note_fresh(crossing: Crossing) -> None:
    """Note the objects that a crossing has paired, and has left so."""
    for index in range(crossing.fresh.length if crossing.fresh else 0):
        if crossing.fresh.items[index]:
            note(crossing.fresh.items[index])


@native
def review_if_due() -> Value:
    """Review the loans if they have doubled since the last time, and no crossing is under way."""
    if not state.loans or state.loans.length < state.most_loans + _LEAST_LOANS:
        return NONE
    if state.call_depth or state.is_leaving:
        return NONE
    count = state.loans.length
    _end_dropped()
    live_bytes = 0
    if 4 * state.loans.length > count:
        # To lend a foreign object settles its companion, which may be in the middle of its work.
        if not state.companions:
            _refresh()
            _end_dropped()
        live_bytes = heap.collect_now()  # since a function's origin refers to its closure
        _end_dropped()
    state.most_loans = state.loans.length + state.pairs.length + live_bytes // _BYTES_PER_LOAN
    return NOTHING if state.is_abandoned else NONE


@native
def _refresh() -> None:
    """Bring all Python's copies up to date, since old ones may refer to each other in circles."""
    crossing = pairs.clear(Crossing(stack_words(size_of(Crossing) // WORD)))
    crossing.spares_items = 1
    state.call_depth += 1
    outward.lend_all(crossing)
    storing.store_all(crossing)
    state.call_depth -= 1
    note_fresh(crossing)


@native
def _end_dropped() -> None:
    """End the loans of what Python no longer refers to. Each may free later ones in its turn."""
    kept = lists.new_list()
    for index in range(state.loans.length):
        partner = Object(state.loans.items[index])
        is_paired = partner.origin and pairs.partner_of(partner.origin) == partner
        # A container that has been left to Python must go on coming back as foreign.
        if is_paired and kind_of(partner) != FOREIGN and not _end_if_dropped(partner):
            lists.append(kept, partner)
    state.loans = kept


@native
def _end_if_dropped(partner: Object) -> bool:
    """Part an object from Python's if nothing else refers to that, and tell whether it did.

    An instance or a function keeps its origin, whose address may have been taken as its `id`.
    """
    origin = partner.origin
    if cpython.reference_count(origin) != 1 or _is_weakly_held(partner):
        return False
    kind = kind_of(partner)
    if kind == INSTANCE and class_of(partner).flags & HAS_DICT:
        attribute_dict = cpython.generic_get_dict(origin, 0)
        cpython.decref(attribute_dict)  # the object still has it
        if cpython.reference_count(attribute_dict) != 1:
            return False
        dicts.take(state.pairs, new_int(attribute_dict))
        cpython.dict_clear(attribute_dict)
    dicts.take(state.pairs, new_int(origin))
    if kind not in (INSTANCE, FUNCTION):
        heap.release(partner)
    return True


@native
def _is_weakly_held(partner: Object) -> bool:
    """Tell whether there is a weak reference to an object's origin."""
    count = cpython.call_with(_WEAK_COUNT, partner.origin, 0)
    is_held = cpython.long_as_word(count) != 0
    cpython.decref(count)
    return is_held
