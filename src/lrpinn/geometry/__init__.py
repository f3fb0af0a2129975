"""The region of each μ: what is inside, the pieces of its boundary, points and quadrature."""
