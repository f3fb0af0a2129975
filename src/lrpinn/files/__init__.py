"""Run directories, users' tables, exports and plots."""
