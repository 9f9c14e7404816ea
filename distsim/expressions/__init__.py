"""The language of `metrics`: how it is read, and what it takes from each row."""
