"""Run directories: what they hold, and how work is saved and resumed."""
