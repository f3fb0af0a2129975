"""Users' tables: reading them, and writing results."""
