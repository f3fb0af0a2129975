"""Phase 1 for the reduced network."""
