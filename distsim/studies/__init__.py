"""The questions that users ask, each a short recipe over the one loop."""
