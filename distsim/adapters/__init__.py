"""Kinds of model: how each is called, seeded, copied, shipped and identified."""
