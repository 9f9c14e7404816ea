"""The statistics that an expression may ask for, one to a file, and their protocol."""
