"""The folder that makes a run resumable."""
