"""The functions and classes that compiled models call in place of Python's and NumPy's.

Two sorts of function lie side by side here:

- A plain function is compiled together with the model, anew for each combination of argument
  types, and never runs as Python. Tests such as `isinstance` and `is None` are then decided while
  compiling. Its ints have 64 bits, and wrap around.
- A macro, whose first parameter is the `emitter`, runs as Python while compiling, and writes the
  code for the types at hand. Compiled code calls it without the emitter.

A class that stands in for one of Python's is its twin. Each module's `STAND_INS` maps Python's
functions and classes to their replacements.
"""
