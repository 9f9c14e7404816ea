"""`by=`: how it is read, and what it keeps of each row.

Users call the values of `by` groups. The code calls them categories, since a group is one of rows.
"""
