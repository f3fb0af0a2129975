"""The spline solvers, and the error estimates and corrections that they give."""
