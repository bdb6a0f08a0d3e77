"""The fast twins of the blocks' plain loops. Each file has the name of its block."""
