"""Each kernel is the fast twin of a block's plain loop. `twins.py` lists them."""
