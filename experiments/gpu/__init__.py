"""Both phases of both networks on a GPU and on the CPU, side by side."""
