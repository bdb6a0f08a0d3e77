"""This package decides what the regression drives, and for how long."""
