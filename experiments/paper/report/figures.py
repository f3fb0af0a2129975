"""The page's figures. Each function yields those whose results exist, with a name and caption."""

from collections.abc import Iterator, Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from experiments.paper.cases import CASES
from experiments.paper.report.findings import Findings
from experiments.paper.results import Row, joined
from experiments.paper.studies.preliminary import BASES, RANKS
from experiments.paper.studies.structure import PICTURE

Figures = Iterator[tuple[str, str, Figure]]
_LABELS = {"absolute": "mean absolute error", "relative": "relative error", "loss": "loss"}


def _panels(rows: int, columns: int, height: float = 2.7) -> tuple[Figure, np.ndarray]:
    figure = Figure((max(3.3 * columns, 5), height * rows), layout="constrained")
    return figure, figure.subplots(rows, columns, squeeze=False)


def _distinct(rows: Sequence[Row], name: str) -> list[str]:
    return list(dict.fromkeys(row[name] for row in rows))


def _where(rows: Sequence[Row], name: str, value: str) -> list[Row]:
    return [row for row in rows if row[name] == value]


def _floats(rows: Sequence[Row], name: str) -> np.ndarray:
    return np.array([row.get(name) or "nan" for row in rows], float)


def _lines(
    axes: Axes, rows: Sequence[Row], x: str, y: str, label: str, colours: Sequence[str] = ()
) -> None:
    """One line for each method. A method's place in `colours` keeps its colour across panels."""
    methods = _distinct(rows, "method")
    for method in methods:
        own, colour = _where(rows, "method", method), f"C{(colours or methods).index(method)}"
        axes.plot(_floats(own, x), _floats(own, y), ".-", markersize=3, label=method, color=colour)
    axes.set(xlabel=label, ylabel=_LABELS.get(y, y), yscale="log" if y in _LABELS else "linear")


def _legend(figure: Figure) -> None:
    """One for all panels, beside them, where it hides no line."""
    lines = {line.get_label(): line for axes in figure.axes for line in axes.lines}
    named = [line for label, line in lines.items() if not str(label).startswith("_")]
    figure.legend(handles=named, loc="outside right upper", fontsize="small")


def many_queries(found: Findings) -> Figures:
    if rows := [row for row in found.rows("many_queries") if row["method"] != "hyper_lr"]:
        figure, (panels,) = _panels(1, 3)
        for axes, name in zip(panels, ("absolute", "relative", "trainable"), strict=True):
            _lines(axes, rows, "mu", name, "β")
            axes.axvspan(30, 40, color="0.92", zorder=0)
        _legend(figure)
        yield "many_queries", "Errors and size against β. The trained range is grey.", figure


def epochs(found: Findings) -> Figures:
    if rows := found.rows("epochs"):
        figure, ((axes,),) = _panels(1, 1, 3.2)
        _lines(axes, rows, "mu", "epochs", "β")
        missed = _where(rows, "reached", "0")
        axes.plot(_floats(missed, "mu"), _floats(missed, "epochs"), "kx")
        axes.set_yscale("symlog", linthresh=1)
        axes.set_ylim(-0.2, 2 * max(1, _floats(rows, "epochs").max()))
        _legend(figure)
        yield "epochs", "Epochs to the target. A cross marks a run that never reached it.", figure


def ranks(found: Findings) -> Figures:
    for problem in _distinct(found.rows("ranks"), "problem"):
        methods = _distinct(found.rows("ranks", problem=problem), "method")
        layers = _distinct(found.rows("ranks", problem=problem), "layer")
        figure, panels = _panels(len(methods), 1 + len(layers))
        (parameter,) = CASES[problem].problem.parameters
        for method, (left, *maps) in zip(methods, panels, strict=True):
            for layer, axes in zip(layers, maps, strict=True):
                rows = found.rows("ranks", problem=problem, method=method, layer=layer)
                mu = _floats(rows, "mu")
                left.plot(mu, _floats(rows, "rank"), ".-", label=f"layer {layer}")
                values = np.array([row["diagonal"].split() for row in rows], float)
                # One order for all μ, so that a column follows one pair of basis vectors.
                values = values[:, np.argsort(-values.mean(axis=0))]
                entries = np.arange(1, values.shape[1] + 1)
                figure.colorbar(axes.pcolormesh(entries, mu, np.ma.masked_equal(values, 0)))
                axes.set(title=f"diagonal {layer}", xlabel="entry", ylabel=parameter.name)
            left.axvspan(parameter.low, parameter.high, color="0.92", zorder=0)
            left.set(title=method, xlabel=parameter.name, ylabel="rank")
        _legend(figure)
        caption = f"{problem}: ranks, with the trained range grey, and diagonals, with zeros white."
        yield f"ranks_{problem}", caption, figure


def curves(found: Findings) -> Figures:
    for problem in _distinct(found.rows("curves"), "problem"):
        rows = found.rows("curves", problem=problem)
        groups = sorted(_distinct(rows, "mu"), key=lambda mu: mu != "mean")
        figure, panels = _panels(len(groups), 3)
        for mu, line in zip(groups, panels, strict=True):
            label = "share of pre-training" if mu == "mean" else f"share of Phase 2 at β = {mu}"
            for axes, name in zip(line, ("loss", "absolute", "relative"), strict=True):
                own = _where(rows, "mu", mu)
                _lines(axes, own, "progress", name, label, _distinct(rows, "method"))
        caption = f"{problem}. Pre-training is averaged over the training μ."
        _legend(figure)
        yield f"curves_{problem}", caption, figure


def pictures(found: Findings) -> Figures:
    for problem in _distinct(found.rows("pictures"), "problem"):
        case, methods = CASES[problem], _distinct(found.rows("pictures", problem=problem), "method")
        points, (up, across) = case.grid(PICTURE), case.problem.coordinates
        figure, panels = _panels(len(case.tested), 1 + len(methods), 2.1)
        for mu, line in zip(case.tested, panels, strict=True):
            shown = {"exact": case.exact(mu, points)}
            for row in found.rows("pictures", problem=problem, mu=joined(mu)):
                shown[row["method"]] = np.array(row["values"].split(), float)
            limits = {"vmin": shown["exact"].min(), "vmax": shown["exact"].max()}
            for axes, (name, values) in zip(line, shown.items(), strict=True):
                mesh = axes.pcolormesh(
                    *np.reshape([*points[::-1], values], (3, *PICTURE)), **limits
                )
                title = f"{name}, {case.problem.parameter_names[0]} = {joined(mu)}"
                axes.set(title=title, xlabel=across, ylabel=up)
            figure.colorbar(mesh, ax=line)
        yield f"pictures_{problem}", f"Solutions of {problem}.", figure


def preliminary(found: Findings) -> Figures:
    if rows := found.rows("preliminary", problem="burgers"):
        figure, ((axes,),) = _panels(1, 1, 3.2)
        _lines(axes, rows, "rank", "relative", "rank")
        caption = "Burgers: a trained PINN cut to each rank, and with its diagonals trained again."
        _legend(figure)
        yield "burgers", caption, figure
    if rows := found.rows("preliminary", problem="convection_diffusion"):
        figure, (panels,) = _panels(1, 2, 3.2)
        for axes, names in zip(panels, (BASES, ("full", "orthogonal_5", *RANKS)), strict=True):
            own = [row for row in rows if row["method"] in names]
            _lines(axes, own, "mu", "relative", "β", BASES + RANKS)
        _legend(figure)
        yield "bases", "Convection-diffusion: the kind of bases, and their rank.", figure
