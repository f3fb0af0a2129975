"""What the stages hand on: the recipe, the model, the solutions, and the field of one μ."""
