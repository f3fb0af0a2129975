"""A trained family in forms that run without lrpinn."""
