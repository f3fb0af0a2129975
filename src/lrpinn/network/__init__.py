"""The low-rank network and its hypernetwork. Nothing here knows of PDEs."""
