"""A near-linear product, from entries alone, for a kernel that is smooth off its diagonal.

It is an H^2 matrix: boxes of points in the near field interact by their entries, and admissible
boxes through their skeletons, which nested interpolative decompositions (IDs) select. Each ID
sees a random sample of its far field, and is checked on a second one.
"""
