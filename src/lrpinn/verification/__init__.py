"""Error estimates, statuses and the family's check."""
