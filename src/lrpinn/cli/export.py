"""Write the family as ONNX, or as a serialised JAX function.

Example:
    lrpinn export --run=runs/reaction --out=reaction.onnx

The file holds the hypernetwork's answer. A name that ends in .onnx gives ONNX, with the float32
inputs mu (m, parameters) and points (n, coordinates). It needs: pip install 'lrpinn[onnx]'

Any other name gives a function that needs only jax and flatbuffers to run:
    family = jax.export.deserialize(bytearray(Path("reaction.jaxexport").read_bytes()))
    values = family.call(mu, points)

That one expires: JAX promises to read it only in releases up to six months newer, or three
weeks older, than the one that wrote it. Keep the run, and export again.
"""

from absl import flags

from lrpinn.cli import options, query_options
from lrpinn.problem.headings import headed
from lrpinn.runs import result_kinds
from lrpinn.runs.overwriting import check_result


def define_flags(flag_values: flags.FlagValues) -> None:
    query_options.define_run_and_out(flag_values, "The file to write.")


def run(flag_values: flags.FlagValues, arguments: list[str]) -> int:
    source, out = options.required(flag_values, "run"), options.required(flag_values, "out")
    check_result(out, result_kinds.EXPORT, [source])

    import jax

    from lrpinn.api import load_model
    from lrpinn.exporting.formats import export, is_onnx

    model = load_model(source)
    export(model, out)
    problem = model.problem
    mu, points, fields = (
        ", ".join(headed(problem, name) for name in names)
        for names in (problem.parameter_names, problem.coordinates, problem.fields)
    )
    print(f"Wrote {out}: (mu[m, ({mu})], points[n, ({points})]) -> [m, n, ({fields})]")
    if is_onnx(out):
        return 0
    print(
        f"It runs on releases of jax up to six months newer or three weeks older than "
        f"{jax.__version__}. Keep {source} to export again."
    )
    return 0
