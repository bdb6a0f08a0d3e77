"""The printer, and the files of a firmware project."""
