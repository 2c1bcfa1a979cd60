"""How a matrix is multiplied and read, on one rank or many."""
