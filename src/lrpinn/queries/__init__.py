"""What is asked of a trained family: values, fits and uncertainty."""
