"""Each file here writes the C of the block of the same name. `twins.py` lists them."""
