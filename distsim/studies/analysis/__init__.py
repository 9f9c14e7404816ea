"""The parts of `analyze`, which studies another simulator's output."""
