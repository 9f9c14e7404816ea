"""What compiled models call. It is compiled with them, and never runs as Python.

Its macros are the exception: they run while compiling, and write code for the types at hand.
"""
