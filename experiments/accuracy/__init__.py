"""Measures errors and error estimates against independent reference values."""
