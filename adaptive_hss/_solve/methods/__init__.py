"""The methods. Each follows `_solve.method.Method`, and `_solve.choice` picks among them."""
