"""A near-linear product, from entries alone, for a kernel that is smooth off its diagonal.

Boxes of points that lie apart see each other through a few of their points, which nested
interpolative decompositions pick (an H^2 matrix). Each ID sees a random choice of the far
columns, so nothing here is certain: `Approximation` compares its products with exact rows.
"""
