"""Models that run as plain Python."""
