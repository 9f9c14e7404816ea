"""Gets a model to the processes that run it, and its rows back."""
