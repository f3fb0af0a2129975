import os
DYN = {}
def K(name, default):
    return DYN[name] if name in DYN else float(os.environ.get("K_" + name, default))
