"""Finds what would make training meaningless, before any is done."""
