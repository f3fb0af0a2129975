"""Phase 1 with a tolerance, and the family's check, against independent reference values."""
