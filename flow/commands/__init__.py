"""One module for each command. They only call the Python API and show what it returns."""
