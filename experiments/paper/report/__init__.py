"""Turns the CSV files of the studies into a page with tables and figures."""
