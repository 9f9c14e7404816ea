"""The `distsim` command."""
