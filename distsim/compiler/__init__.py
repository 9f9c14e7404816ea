"""Turns a user's model into machine code that does what Python would."""
