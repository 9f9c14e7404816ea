"""Names for the types that mypy cannot follow. The compiler infers them, and ignores these."""

from typing import Any

# In compiled code.
Words = Any  # a pointer to 64-bit words, which is indexed as in C
Item = Any  # whatever the model keeps in a container, or passes to a function
Key = Any  # a key of a dict, or a member of a set
Index = Any  # a whole number or a `Slice`
Container = Any  # a list, a tuple, a dict, an array or anything else that can be looped over
Walk = Any  # what a loop takes its items from, as `sequences.py` describes
Function = Any  # a function that is passed as a value
Object = Any  # an object whose class and fields depend on the model

# In macros.
Code = Any  # a value of llvmlite's
StandIns = dict[Any, Any]  # the library's functions and classes, by what they replace
