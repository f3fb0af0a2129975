"""What to solve: the expression language, the problem and its checks."""
