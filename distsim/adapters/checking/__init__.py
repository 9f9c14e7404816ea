"""What the checks need of a model: its rows again, without a trace, and which rows to choose."""
