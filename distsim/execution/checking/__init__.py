"""Checks what stands in for the user's Python: compiled code, and stored rows."""
