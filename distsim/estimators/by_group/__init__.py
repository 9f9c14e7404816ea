"""Statistics by group. The code calls the values of `by` categories, as a group is one of rows."""
