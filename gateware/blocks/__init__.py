"""Each file here builds the gateware of the block of the same name. `twins.py` lists them."""
