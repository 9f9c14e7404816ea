"""What is checked and shown while a study runs."""
