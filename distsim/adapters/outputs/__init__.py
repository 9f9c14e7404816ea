"""Turns whatever a model returns into rows."""
