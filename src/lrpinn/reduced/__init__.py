"""The reduced network: shared bases on one mapped mesh, and a diagonal for each μ."""
