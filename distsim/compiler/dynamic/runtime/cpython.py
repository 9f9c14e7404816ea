"""The C functions of Python and of the system that the runtime calls, and a few fixed objects."""

from __future__ import annotations

import ctypes
from collections.abc import Callable
from typing import Any, cast

from distsim.compiler.availability import Unavailable
from distsim.compiler.dynamic.lowlevel.intrinsics import load_int32, stack_words
from distsim.compiler.dynamic.lowlevel.language import CInt, External, Struct, inline, known, native
from distsim.util import c_library


def external(
    name: str, result: type = int, library: ctypes.CDLL | None = None
) -> Callable[..., Any]:
    """Declare a C function of a library, or else of the system's."""

    def find() -> int:
        address = c_library.address_of(name, library)
        if not address:
            raise Unavailable.lacking(f"the C function {name}")
        return address

    return cast(Callable[..., Any], External(find, result))


def api(name: str, result: type = int) -> Callable[..., Any]:
    """Declare a function of Python's C interface."""
    return external(name, result, ctypes.pythonapi)


calloc = external("calloc")
realloc = external("realloc")
free = external("free")
memset = external("memset")
memmove = external("memmove")

incref = api("Py_IncRef")
decref = api("Py_DecRef")
fatal_error = api("Py_FatalError")
gc_disable = api("PyGC_Disable", CInt)
gc_enable = api("PyGC_Enable", CInt)
error_occurred = api("PyErr_Occurred")
error_clear = api("PyErr_Clear")
error_fetch = api("PyErr_Fetch")
error_normalize = api("PyErr_NormalizeException")
exception_set_traceback = api("PyException_SetTraceback", CInt)
call = api("PyObject_Call")
vectorcall = api("PyObject_Vectorcall")
get_attribute = api("PyObject_GetAttr")
set_attribute = api("PyObject_SetAttr", CInt)
generic_get_attribute = api("PyObject_GenericGetAttr")
generic_set_attribute = api("PyObject_GenericSetAttr", CInt)
generic_get_dict = api("PyObject_GenericGetDict")
get_item = api("PyObject_GetItem")
contains = api("PySequence_Contains", CInt)
object_hash = api("PyObject_Hash")
object_format = api("PyObject_Format")
type_is_subtype = api("PyType_IsSubtype", CInt)
type_get_slot = api("PyType_GetSlot")
float_from_double = api("PyFloat_FromDouble")
long_from_word = api("PyLong_FromLongLong")
long_as_word = api("PyLong_AsLongLong")
long_as_word_or_overflow = api("PyLong_AsLongLongAndOverflow")
unicode_from_string = api("PyUnicode_FromString")
unicode_compare = api("PyUnicode_Compare", CInt)
unicode_join = api("PyUnicode_Join")
unicode_tail_match = api("PyUnicode_Tailmatch")
unicode_length = api("PyUnicode_GetLength")
tuple_new = api("PyTuple_New")
tuple_size = api("PyTuple_Size")
tuple_get = api("PyTuple_GetItem")
tuple_set = api("PyTuple_SetItem", CInt)
list_new = api("PyList_New")
list_size = api("PyList_Size")
list_get = api("PyList_GetItem")
list_set = api("PyList_SetItem", CInt)
list_set_slice = api("PyList_SetSlice", CInt)
dict_new = api("PyDict_New")
dict_size = api("PyDict_Size")
dict_get = api("PyDict_GetItem")
dict_set = api("PyDict_SetItem", CInt)
dict_next = api("PyDict_Next", CInt)
dict_clear = api("PyDict_Clear")
cell_new = api("PyCell_New")
cell_get = api("PyCell_Get")
cell_set = api("PyCell_Set", CInt)
method_new = api("PyMethod_New")
method_function = api("PyMethod_Function")
method_receiver = api("PyMethod_Self")
function_globals = api("PyFunction_GetGlobals")
function_defaults = api("PyFunction_GetDefaults")
function_keyword_defaults = api("PyFunction_GetKwDefaults")
function_closure = api("PyFunction_GetClosure")
module_dict = api("PyModule_GetDict")

ALLOCATE_SLOT = 47  # the numbers by which `PyType_GetSlot` knows `tp_alloc` and `tp_new`
NEW_SLOT = 65

PYTHON_NONE = known(None)
PYTHON_TRUE = known(True)
PYTHON_FALSE = known(False)
PYTHON_NOT_IMPLEMENTED = known(NotImplemented)
EMPTY_TUPLE = known(())


class Scalar(Struct):
    """The start of every object of Python's, and the number that follows in a float."""

    references: int
    type: int
    number: float


@inline
def type_of(python_object: int) -> int:
    """Return the class of an object of Python's."""
    return Scalar(python_object).type


@inline
def reference_count(python_object: int) -> int:
    """Return the number of references to an object. Some versions keep flags in the high bits."""
    return load_int32(python_object)


@inline
def new_reference(python_object: int) -> int:
    """Add a reference to an object, and return the object."""
    incref(python_object)
    return python_object


@native
def call_with(function: int, first: int, second: int) -> int:
    """Call a function of Python's with one argument, or with two if the second is not 0."""
    arguments = stack_words(2)
    arguments[0] = first
    arguments[1] = second
    return vectorcall(function, arguments, 2 if second else 1, 0)
