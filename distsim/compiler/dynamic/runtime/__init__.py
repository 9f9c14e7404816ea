"""What compiled code calls: memory, objects, numbers, containers, and the way to and from Python.

It is written in low-level Python. A function that returns a `Value` returns `NOTHING` if it fails,
and leaves the exception in `state.error`. Only the usual cases of an operation are written here.
Every other case is given to Python itself, through `python.py`.
"""
