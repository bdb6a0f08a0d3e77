"""A stage lays itself out as blocks with a `Builder` and these functions."""
