"""Phase 2 with its defaults at five μ, by whichever lrpinn runs this. Prints one line of JSON."""

import json
import sys

import lrpinn
from experiments.bench import scoring
from experiments.bench.timing import least_seconds


def measure(run: str) -> dict:
    model = lrpinn.load_model(run)
    checks, (field,) = scoring.checks(model.problem.name), model.problem.fields
    mu = {name: [check.mu[name] for check in checks] for name in model.problem.parameter_names}
    solutions = lrpinn.phase2(model, mu)
    errors = [
        check.error({field: lrpinn.evaluate(solutions[[row]], check.points)})
        for row, check in enumerate(checks)
    ]
    return {
        "seconds": least_seconds(lambda: lrpinn.phase2(model, mu), 3) / len(checks),
        "error": max(errors),
        "errors": errors,
        "estimates": solutions.error_estimate.tolist(),
    }


if __name__ == "__main__":
    print(json.dumps(measure(sys.argv[1])))
