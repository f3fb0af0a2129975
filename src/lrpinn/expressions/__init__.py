"""The language: tokens, parser, tree, calculus, printing and evaluation. It knows of no problem."""
