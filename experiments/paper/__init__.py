"""The studies of Cho et al. (2023), beside its published figures and the tuned recipe."""
