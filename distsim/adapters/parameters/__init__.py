"""The arguments that a model takes, and how each replication gets its own copy."""
