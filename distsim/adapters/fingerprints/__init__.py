"""Digests of models and parameters, which choose streams and identify stored rows."""
