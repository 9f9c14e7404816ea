"""A model's inputs, fitted to data: distributions and arrival profiles."""
