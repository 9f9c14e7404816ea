"""The dynamic compiler, whose values carry their types. It runs SimPy models as they are written.

docs/dynamic-compiler.md explains the design.
"""
