"""Runs replications of any model, anywhere. It knows no particular model or study."""
