"""What is asked of a trained family: values, fits, uncertainty and the best design."""
