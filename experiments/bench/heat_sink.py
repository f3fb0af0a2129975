"""The design that both sides seek: the least metal in the fins, under a limit on the peak."""

METAL = "4 * height * thickness"
LIMIT, COOLING = 30.0, 200.0
RANGES = {"height": (0.01, 0.04), "thickness": (0.001, 0.004)}


def metal(height: float, thickness: float) -> float:
    return 4 * height * thickness
