"""One file for each primitive: its numbers, its proof, and the plain loop that defines it."""
