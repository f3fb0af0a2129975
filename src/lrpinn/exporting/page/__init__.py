"""A family as one HTML file, which computes its answers in the browser."""
