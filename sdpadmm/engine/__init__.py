"""The engine of a solve: loading the problem, the driver that runs the phases, and the table of restarts."""
