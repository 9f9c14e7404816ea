"""Chooses the rows that go out next. Nothing here can alter a result."""
