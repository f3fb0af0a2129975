"""Measures errors and error estimates against independent right values."""
