"""Presolve and scaling: the steps that transform a program before the iterations, each with its inverse. Internal."""
