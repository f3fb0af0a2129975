"""What to solve: the problem, its file and its checks."""
