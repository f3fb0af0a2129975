"""Phase 1. `phase1.py` shows the method."""
