"""Every method by name: how it gets its start, and its answer for one μ."""

import dataclasses
import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from experiments.paper import adjusted
from experiments.paper.baselines import descent, meta, networks, sequence
from experiments.paper.baselines.networks import initial_layers, mask_of
from experiments.paper.baselines.seam import ValueOnlyFamily
from experiments.paper.cases import CASES, Mu
from experiments.paper.sizes import FULL
from experiments.paper.trial import Start, Trial
from lrpinn.family.family import Family
from lrpinn.family.recipe import Recipe
from lrpinn.network.layers import Dense
from lrpinn.training import update

BASELINE_RATE = 1e-3
WIDTHS = (8, 10, 20, 30, 40)
# Fields in which the recipes differ only by how much work they do, or by a rate that goes with
# another field.
_BUDGET = {"steps", "phase2_steps", "members", "derivatives", "learning_rate", "squared_penalty"}
_POINTS = ("interior_points", "initial_points", "boundary_points")
# The studies train on residuals alone, so `teaching` changes nothing in them.
INGREDIENTS = tuple(
    name
    for name, value in dataclasses.asdict(Recipe.named("tuned")).items()
    if value != getattr(Recipe.named("paper"), name)
    and name not in {*_BUDGET, *_POINTS, "teaching"}
)
OF_PHASE2 = ("phase2_optimizer", "moments")

Method = Callable[[Trial, Mu], Start]


class Answer(NamedTuple):
    at: Callable[[np.ndarray], np.ndarray]
    trainable: int


def from_scratch(trial: Trial, module: networks.Pinn, kind: type[Family] = Family) -> Start:
    recipe = trial.paper(phase2_learning_rate=BASELINE_RATE, adaptive_rank=False)
    layers = initial_layers(module, trial.seed)
    return Start(trial.family(recipe, module, kind), layers, mask_of(layers), trial.size.epochs)


def _briefly(trial: Trial, start: Start) -> Start:
    """Gives Phase 2 no more epochs than a baseline has."""
    return start._replace(epochs=min(start.epochs, trial.size.epochs))


def _pretrained(trial: Trial, start: Start) -> Start:
    """Goes on from a baseline's pre-training at the rate of Phase 2."""
    recipe = trial.paper(adaptive_rank=False)
    family = trial.family(recipe, start.family.module)
    return _briefly(trial, start._replace(family=family, epochs=recipe.phase2_steps))


def _pinn(trial: Trial, mu: Mu, width: int | None = None, kind: type[Family] = Family) -> Start:
    recipe = trial.paper()
    return from_scratch(trial, networks.Pinn(width or recipe.width, recipe.layers + 1), kind)


def _naive(trial: Trial, mu: Mu, rank: int) -> Start:
    recipe = trial.paper()
    return from_scratch(trial, networks.NaiveLowRank(recipe.width, recipe.layers, rank=rank))


def climbed(trial: Trial, start: Start, mu: Mu) -> Start:
    """Curriculum learning: trains at 1, 2, 3 and so on up to μ, each from the last."""
    stage = start._replace(epochs=trial.size.curriculum_epochs)
    for value in [*range(1, int(np.ceil(mu[0]))), mu[0]]:
        stage = stage._replace(layers=trial.phase2(stage, (float(value),)))
    return start._replace(layers=stage.layers)


def _curriculum(trial: Trial, mu: Mu, rank: int) -> Start:
    return _pretrained(trial, climbed(trial, _naive(trial, mu, rank), mu))


def _meta(trial: Trial, mu: Mu, rule: str, base: Method) -> Start:
    start = base(trial, mu)
    settings = (start.family, rule, start.mask)
    advance = functools.partial(
        meta.advance, *settings, update.fixed_mu(start.family), trial.points(start)[0]
    )
    begin = functools.partial(meta.start, start.layers)
    state = trial.staged(rule, settings, trial.size.pretraining, begin, advance)
    return _pretrained(trial, start._replace(layers=state.layers))


def _on_the_family(trial: Trial, mu: Mu, network: type[networks.Pinn]) -> Start:
    members = min(trial.case.members, Recipe.named("paper").members)
    recipe = trial.paper(steps=trial.size.pretraining, members=members, learning_rate=BASELINE_RATE)
    return _briefly(trial, trial.phase1(recipe, network(recipe.width, recipe.layers + 1), mu))


def _hyper_lr(trial: Trial, mu: Mu, kind: type[Family] = Family, **changes: Any) -> Start:
    return trial.phase1(trial.paper(**changes), None, mu, kind)


def _value_only(trial: Trial, mu: Mu) -> Start:
    return _hyper_lr(trial, mu, ValueOnlyFamily, steps=trial.size.probe_updates)


def _orthogonal(trial: Trial, mu: Mu) -> Start:
    changes = {"orthogonal_start": True, "learning_rate": BASELINE_RATE}
    return _hyper_lr(trial, mu, Family, steps=trial.size.probe_updates, **changes)


def _adjusted(trial: Trial, mu: Mu) -> Start:
    (settings,) = (own for name, own in adjusted.SETTINGS.items() if CASES[name] is trial.case)
    return adjusted.start(trial, mu, adjusted.at_size(settings, trial.size))


def _learnable_bases(trial: Trial, mu: Mu) -> Start:
    start = _hyper_lr(trial, mu)
    return start._replace(mask=mask_of(start.layers, bases=True, hidden_biases=False))


def _tuned(trial: Trial, mu: Mu) -> Start:
    return trial.phase1(trial.size.recipe("tuned"), None, mu)


def _short_recipe(trial: Trial) -> Recipe:
    return dataclasses.replace(trial.size.recipe("tuned"), steps=trial.size.ingredient_steps)


def _short_tuned(trial: Trial, mu: Mu, without: str | None = None) -> Start:
    """`without` names a field that takes the paper's value."""
    paper, recipe = trial.size.recipe("paper"), _short_recipe(trial)
    if without:
        recipe = dataclasses.replace(recipe, **{without: getattr(paper, without)})
    start = trial.phase1(recipe, None, mu)
    if without != "phase2_optimizer":
        return start
    # Adam needs the paper's points and many steps: with those of Gauss-Newton it could only lose.
    recipe = dataclasses.replace(recipe, **{name: getattr(paper, name) for name in _POINTS})
    return start._replace(family=trial.family(recipe), epochs=trial.size.epochs)


def _long_without(trial: Trial, mu: Mu, name: str) -> Start:
    change = {name: getattr(trial.size.recipe("paper"), name)}
    return trial.phase1(dataclasses.replace(trial.size.recipe("tuned"), **change), None, mu)


def _short_pinn_p(trial: Trial, mu: Mu) -> Start:
    recipe = _short_recipe(trial)
    inputs = len(trial.family(recipe).formulation.inputs)
    start = trial.phase1(recipe, networks.SinePinnP(recipe.width, recipe.layers, inputs), mu)
    # Phase 2 gets the hidden biases in place of the diagonals, which are as many.
    hidden = [Dense(False, True)] * recipe.layers
    return start._replace(mask=(Dense(True, True), *hidden, Dense(True, True)))


def _alone(trial: Trial, mu: Mu, method: Method) -> Start:
    return method(trial, mu)._replace(epochs=0)


def _as_a_query(trial: Trial, mu: Mu) -> Start:
    return _hyper_lr(trial, mu)._replace(epochs=trial.size.query_epochs)


def _all_methods() -> dict[str, Method]:
    partial = functools.partial
    methods: dict[str, Method] = {
        "pinn": _pinn,
        "pinn_r": partial(_pinn, kind=networks.SkippingFamily),
        "pinn_p": partial(_alone, method=partial(_on_the_family, network=networks.PinnP)),
        "hyper_pinn": partial(_on_the_family, network=networks.HyperPinn),
        "hyper_lr_brief": lambda trial, mu: _briefly(trial, _hyper_lr(trial, mu)),
        "hyper_lr_query": _as_a_query,
        "hyper_lr_full": partial(_hyper_lr, adaptive_rank=False),
        "learnable_bases": _learnable_bases,
        "hyper_lr_value_only": _value_only,
        "hyper_lr_orthogonal": _orthogonal,
        "hyper_lr_adjusted": _adjusted,
        "pinn_value_only": partial(_pinn, kind=ValueOnlyFamily),
        **{f"pinn_width_{width}": partial(_pinn, width=width) for width in WIDTHS},
        **{rule: partial(_meta, rule=rule, base=_pinn) for rule in meta.RULES},
    }
    for rank in FULL.ranks:
        methods[f"naive_{rank}"] = naive = partial(_naive, rank=rank)
        methods[f"curriculum_{rank}"] = partial(_curriculum, rank=rank)
        methods |= {f"{rule}_{rank}": partial(_meta, rule=rule, base=naive) for rule in meta.RULES}
    two_phases: dict[str, Method] = {
        "hyper_lr": _hyper_lr,
        "no_orthogonality": partial(_hyper_lr, orthogonality=0.0),
        "tuned": _tuned,
        "short_tuned": _short_tuned,
        "short_pinn_p": _short_pinn_p,
        **{f"without_{name}": partial(_short_tuned, without=name) for name in INGREDIENTS},
        "long_tuned": _tuned,
        **{f"long_without_{name}": partial(_long_without, name=name) for name in INGREDIENTS},
    }
    alone = {f"{name}_phase1": partial(_alone, method=m) for name, m in two_phases.items()}
    return methods | two_phases | alone


STARTS = _all_methods()


def answer(trial: Trial, method: str, mu: Mu) -> Answer:
    """Trains whatever the cache lacks. Needs float64 on."""
    if method == "pinn_s2s":
        start, slices = _pinn(trial, mu), trial.size.slices
        arguments = (start.layers, trial.task(start, mu), slices, 2 * start.epochs // slices)
        trained = trial.cache.call(sequence.march, start.family, *arguments)
        at = functools.partial(sequence.predict, start.family, trained, np.array(mu))
        return Answer(at, slices * networks.count(start.free))
    start = STARTS[method](trial, mu)
    at = functools.partial(descent.predict, start.family, trial.phase2(start, mu), np.array(mu))
    return Answer(at, networks.count(start.free) if start.epochs else 0)
