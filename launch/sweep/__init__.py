"""`etmpc sweep`: a grid of runs."""
