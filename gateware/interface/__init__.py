"""A core's streams, bus and registers."""
