"""Phase 2. `phase2.py` shows the method."""
