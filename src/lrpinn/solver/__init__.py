"""One μ from the problem alone, by Galerkin's method on splines."""
