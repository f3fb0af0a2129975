"""Pictures of runs, fits and uncertainty studies. None of them touches pyplot's global state."""
