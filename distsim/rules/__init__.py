"""Is that enough? From the estimates so far, which points need how many more rows."""
