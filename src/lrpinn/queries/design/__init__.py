"""The best μ: a search on the hypernetwork, and Phase 2 at what it finds."""
