"""What the rows say: how they merge into a state, and how that becomes an estimate."""
