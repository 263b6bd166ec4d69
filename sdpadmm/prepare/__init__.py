"""Steps that change a program before the iterations, each with its own inverse. Internal."""
