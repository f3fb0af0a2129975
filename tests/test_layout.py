"""The shape of the package: what imports what, and what importing it does."""

import ast
import configparser
import dataclasses
import functools
import subprocess
import sys
from pathlib import Path

import pytest

import lrpinn
from lrpinn.runs import directory, models
from lrpinn.verification import spot_check
from tests import running

PACKAGE = Path(lrpinn.__file__).parent
# Each part may import only from those before it.
ORDER = [
    *(
        "expressions",
        "runtime",
        "tables",
        "geometry",
        "problem",
        "solver",
        "network",
        "optimizers",
        "physics",
        "reduced",
    ),
    *("family", "verification", "training", "tuning", "queries", "runs", "plots"),
    *("exporting", "api", "cli"),
]
MODULES = sorted(set(PACKAGE.rglob("*.py")) - set(PACKAGE.glob("__*__.py")))


@functools.cache
def imports_of(path):
    return list(_imports_of(path))


def _imports_of(path):
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            assert not node.level, f"{path} has a relative import"
            yield from (f"{node.module}.{alias.name}" for alias in node.names)


def part_of(path):
    return path.relative_to(PACKAGE).parts[0].removesuffix(".py")


def in_fresh_python(code):
    result = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert result.returncode == 0, result.stderr
    return result.stderr


def test_every_module_belongs_to_a_part():
    assert set(map(part_of, MODULES)) == set(ORDER)


@pytest.mark.parametrize("part", ORDER[:-1])
def test_a_part_imports_only_from_those_before_it(part):
    allowed = ORDER[: ORDER.index(part) + 1]
    wrong = [
        (path.name, name)
        for path in MODULES
        if part_of(path) == part
        for name in imports_of(path)
        if name.split(".")[0] == "lrpinn" and name.partition(".")[2].split(".")[0] not in allowed
    ]
    assert not wrong


def test_the_package_never_imports_experiments_or_tests():
    roots = {name.split(".")[0] for path in PACKAGE.rglob("*.py") for name in imports_of(path)}
    assert not roots & {"experiments", "tests"}


def test_a_wheel_would_hold_every_file_of_the_package():
    settings, source = configparser.ConfigParser(), running.ROOT / "src" / "lrpinn"
    settings.read(running.ROOT / "setup.cfg", encoding="utf-8")
    patterns = settings["options.package_data"]["lrpinn"].split()
    files = {path for path in source.rglob("[!.]*.*") if path.suffix != ".pyc"}
    data = {path for path in files if path.suffix != ".py"}
    assert data == {path for pattern in patterns for path in source.glob(pattern)}
    assert all(path.with_name("__init__.py").exists() for path in files - data)


def test_importing_changes_no_global_setting_and_defines_no_flag():
    names = [".".join(path.relative_to(PACKAGE.parent).with_suffix("").parts) for path in MODULES]
    in_fresh_python(f"""
import importlib, logging, os
import flax.linen, jax, matplotlib, optax
from absl import flags

def settings():
    levels = [logging.getLogger(name).level for name in ("", "absl", "jax")]
    style = dict(dict.items(matplotlib.rcParams))
    return dict(jax.config.values), style, dict(os.environ), levels, set(flags.FLAGS)

before = settings()
for name in {names}:
    importlib.import_module(name.removesuffix(".__init__"))
assert settings() == before
# Starting a backend would rule out jax.distributed.
jax.config.update("jax_num_cpu_devices", 3)
assert jax.device_count("cpu") == 3
""")


def test_help_and_mistakes_in_flags_load_no_jax():
    in_fresh_python("""
import sys
from lrpinn.cli.main import COMMANDS, main

assert main(["--help"]) == 0
for command in COMMANDS:
    assert main([command, "--help"]) == 0
    assert main([command, "--nonsense"]) == 1
assert main(["phase2", "--run=a", "--out=b", "--mu=rho=1:7:1e12"]) == 1
assert main(["phase1", "--pde=reaction"]) == 1
assert main(["check", "--pde=reaction"]) == 0
assert not {"jax", "matplotlib", "orbax"} & set(sys.modules)
""")


def test_solve_loads_nothing_slow_and_what_reads_its_run_no_jax(tmp_path):
    pde = f"--pde={running.ROOT / 'examples' / 'heatsink.toml'}"
    assert not in_fresh_python(f"""
import os, sys
from lrpinn.cli.main import main

os.chdir({str(tmp_path)!r})
solve = ["solve", {pde!r}]
assert main(solve) == main([*solve, "--out=run"]) == 0
assert not {{"jax", "flax", "orbax", "matplotlib", "rich", "scipy.stats"}} & set(sys.modules)
assert main(["plot", "--run=run", "--out=run.svg"]) == 0
assert main(["predict", "--run=run", "--grid=x=3,y=3", "--out=run.csv"]) == 0
assert main(["predict", "--run=run", "--quantity=peak", "--out=peak.csv"]) == 0
assert "jax" not in sys.modules
""")


def test_a_second_checked_prediction_is_silent_and_loads_no_solver(heat_model, tmp_path):
    run, known = tmp_path / "run", spot_check.spot_check(heat_model, 1.0)[0]
    model = dataclasses.replace(heat_model, spot_check=known)
    directory.write_manifest(run, models.manifest_of(model))
    models.save_model(run, model)
    words = ["predict", f"--run={run}", "--mu=alpha=0.1", "--mu=peak=20", "--grid=x=3,t=3"]
    for name in ("first", "second"):
        complaints = in_fresh_python(f"""
import os, sys
from lrpinn.cli.main import main

os.environ.pop("TF_CPP_MIN_LOG_LEVEL", None)
os.environ["JAX_COMPILATION_CACHE_DIR"] = {str(tmp_path / "cache")!r}
assert main({[*words, "--tol=0.5", f"--out={tmp_path / name}.csv"]}) == 0
assert not {{"optax", "lrpinn.training", "lrpinn.solver.assembly"}} & set(sys.modules)
""")
    assert not complaints
