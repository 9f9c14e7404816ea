"""Words the warnings and notes of a result."""
