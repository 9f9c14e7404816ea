"""Models whose state can be copied, so that RESTART can split their paths."""
