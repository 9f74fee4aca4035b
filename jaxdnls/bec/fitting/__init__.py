"""A model's fit to curves: parameters, noise, numerical checks, uncertainty and warnings."""
