"""Takes a study through the loop, and makes its result."""
