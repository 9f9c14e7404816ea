"""The search for the best settings, on plain arrays. It knows nothing of models or workers."""
