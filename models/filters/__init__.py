"""Filter design in exact and ball arithmetic."""
