"""Turns a function's syntax tree into the intermediate form of `form.py`."""
