"""What the low-rank hypernetwork earns, beside a plain network and beside POD."""
