"""Models that go on for ever, whose rows are stretches or cycles of one run."""
