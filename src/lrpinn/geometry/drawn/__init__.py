"""Shapes that are given by their outline or their surface, and not by a formula."""
