"""A formula goes from the user's text to integer arithmetic with a proved error.

text ─► syntax ─► lowering ─► a graph of real terms ─► widths ─► arithmetic
                                 └► ranges ─► deviations ─┘
"""
