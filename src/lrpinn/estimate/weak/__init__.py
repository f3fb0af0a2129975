"""The spline solver in the weak form, on any region. `levels.py` shows the method."""
