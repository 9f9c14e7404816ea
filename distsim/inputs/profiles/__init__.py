"""The steps from time stamps to an `ArrivalProfile`: reading, counting, doubting and showing."""
