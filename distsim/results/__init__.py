"""What a study gives back: datasets, the table, and files."""
