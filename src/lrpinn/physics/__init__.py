"""From a problem and a differentiable function to scaled residuals."""
