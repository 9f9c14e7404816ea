"""Rare events, by RESTART."""
