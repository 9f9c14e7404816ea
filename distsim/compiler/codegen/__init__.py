"""Translates syntax trees into LLVM code, and links it into one binary.

From the top down:

- `linking` compiles a whole model, with `exports` for the functions that are called from outside.
- `syntax/` walks the syntax tree of one function.
- `operators`, `comparisons`, `scalars`, `calls` and `setters` know what Python's operations mean
  for each type of value. They rest on `constants`, `classes`, `statics` and `objects`, and on
  `foreign` for what is left to Numba.
- `emitter` writes the instructions, with its bases in `flow` and `values`.

`probes` stands apart: it adds to a finished binary, for the check of compiled code.
"""
