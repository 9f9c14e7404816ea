"""Python's side of a run: it loads the machine code, and answers what the runtime asks."""
