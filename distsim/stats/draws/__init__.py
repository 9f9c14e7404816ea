"""The spread of a statistic over draws of a model's inputs, with the simulation's noise removed."""
