"""Parameters from measurements. `fit.py` shows the method."""
