"""The families of distributions that data can be fitted to."""
