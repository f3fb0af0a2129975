"""Sets two devices' results side by side, and says where they fail."""

from collections.abc import Mapping

import numpy as np

from lrpinn.queries.truth import centred_error

# With one set of weights only float32's rounding differs. Products in TF32 would exceed this.
SAME_WEIGHTS = 1e-4
_ROW = "{:<9}{:<14}{:>11}{:>9}{:>14}{:>11}{:>12}"
HEADER = _ROW.format("network", "", "device s", "CPU s", "device error", "CPU error", "difference")


def compared(name: str, device: Mapping, cpu: Mapping) -> tuple[list[str], list[str]]:
    """Returns rows of the table, and the faults. Errors are centred, at the worst μ.

    Training amplifies rounding, so each device's own network is held to the closed form, and the
    two may differ by both their errors.
    """
    rows, faults, allowed = [], [], float(cpu["allowed"])

    def checked(what: str, errors: np.ndarray, limit: float) -> str:
        if not (worst := np.max(errors)) <= limit:
            faults.append(f"{name}, {what} is {worst:.1e}, and the limit is {limit:g}.")
        return f"{worst:.1e}"

    def difference(stage: str, limit: float) -> str:
        found = centred_error(device[f"{stage} values"], cpu[f"{stage} values"])
        return checked(f"{stage}: the difference", found, limit)

    both = {"the device": device, "the CPU": cpu}
    for phase in ("Phase 1", "Phase 2"):
        seconds = [f"{one[f'{phase} seconds']:.1f}" for one in both.values()]
        errors = [
            checked(f"{phase}: the error on {place}", one[f"{phase} errors"], allowed)
            for place, one in both.items()
        ]
        rows.append(_ROW.format(name, phase, *seconds, *errors, difference(phase, 2 * allowed)))
    stage = "same weights"
    rows.append(_ROW.format(name, stage, "", "", "", "", difference(stage, SAME_WEIGHTS)))
    for place, one in both.items():
        if count := np.sum(~one["sound"]):
            faults.append(f"{name}, Phase 2: on {place} the network itself failed at {count} μ.")
    return rows, faults
