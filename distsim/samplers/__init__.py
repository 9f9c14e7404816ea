"""What one row of a study is."""
