"""Width studies: accuracy against cost, and the cheapest widths that are good enough."""
