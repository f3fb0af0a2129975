"""lrpinn solves a whole family of PDEs: train once, then answer hundreds of parameter values."""
