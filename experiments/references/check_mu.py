"""The five μ at which each problem's accuracy is measured.

The examples' include the two extreme corners of their ranges. Some of the paper's lie outside.
"""


def _rows(**columns: list[float]) -> list[dict[str, float]]:
    return [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]


CHECK_MU: dict[str, list[dict[str, float]]] = {
    "cdr": _rows(
        beta=[1.0, 5.0, 2.616, 4.616, 1.116],
        nu=[1.0, 5.0, 1.0281, 4.5836, 3.2503],
        rho=[1.0, 5.0, 4.1053, 2.5053, 4.9053],
    ),
    "convection": _rows(beta=[27.0, 30.0, 35.0, 40.0, 43.0]),
    "helmholtz": _rows(a=[2.0, 2.25, 2.5, 2.75, 3.0]),
    "reaction": _rows(rho=[1.0, 4.0, 5.0, 6.0, 7.0]),
    "reaction_diffusion": _rows(nu=[1.0, 4.0, 5.0, 6.0, 7.0]),
    "beam": _rows(
        q=[100.0, 10000.0, 642.66, 6426.6, 114.28], L=[0.5, 2.0, 0.51052, 1.8439, 1.3439]
    ),
    "burgers": _rows(nu=[0.003, 0.1, 0.012369, 0.071415, 0.003321]),
    "channel": _rows(
        v=[0.1, 0.5, 0.2616, 0.4616, 0.1116], D=[0.002, 0.02, 0.0020326, 0.015737, 0.0073046]
    ),
    "graded": _rows(a=[0.0, 4.0, 1.616, 3.616, 0.11596], b=[0.0, 4.0, 0.028051, 3.5836, 2.2503]),
    "option": _rows(
        sigma=[0.1, 0.4, 0.2212, 0.3712, 0.1087], K=[80.0, 120.0, 80.281, 115.84, 102.5]
    ),
    "predators": _rows(growth=[1.5, 2.5, 1.904, 2.404, 1.529]),
    "rod": _rows(
        alpha=[2e-05, 0.00012, 6.0399e-05, 0.0001104, 2.2899e-05],
        hot=[333.15, 373.15, 333.43, 368.99, 355.65],
    ),
    "slab": _rows(Bi=[0.5, 5.0, 2.318, 4.568, 0.63046]),
    "string": _rows(c=[0.5, 1.5, 0.90399, 1.404, 0.52899]),
    "plate": _rows(
        alpha=[1e-05, 5e-05, 2.6e-05, 4.6e-05, 1.2e-05], W=[0.1, 0.2, 0.102, 0.187, 0.156]
    ),
    "kovasznay": _rows(Re=[20.0, 100.0, 27.0, 40.0, 73.0]),
}
