"""The rows of the tables of f_c and of the exponents, with their flags, notes and tricritical points."""
