"""One file for each primitive of `models/blocks`, of the same name, with a function `write`."""
