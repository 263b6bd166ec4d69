"""What users state: a `Problem`, how its answer is presented, and the inequalities that a `Solver` adds to it."""

from .problem import Problem, Statement, problem_of, statement_of

__all__ = ["Problem", "Statement", "problem_of", "statement_of"]
