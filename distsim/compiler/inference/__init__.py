"""The types of compiled values, and the search for those of a whole program."""
