"""Random problems with narrow features and known solutions, on which `ok` must never be wrong."""
