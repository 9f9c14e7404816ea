"""Calling a user's model so that each replication depends on nothing but its inputs."""
