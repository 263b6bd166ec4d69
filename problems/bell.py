"""The Bell inequality I3322, of Collins and Gisin: its classical value, and proved limits on its quantum value.

Each of two parties has three measurements with two outcomes. A classical strategy fixes each outcome, so its best value
is the maximum of a polynomial in spins. A quantum one has observables in their place.
"""

from typing import Any

import numpy as np

from sdpadmm.polynomial import maximize, observables, variables

TABLE = np.array([[-4, -1, -1, 0], [1, 1, 1, 1], [1, 1, 1, -1], [0, 1, -1, 0]])


def i3322(A: Any, B: Any) -> Any:
    """The inequality in correlators. The first row and column of the table have the marginals."""
    return np.array([1, *A]) @ TABLE @ np.array([1, *B]) / 4


if __name__ == "__main__":
    classical = maximize(i3322(*variables((2, 3), domain="spin")))
    print(f"classical: {classical.solution_value}, proved optimal: {classical.proved_optimal}")
    quantum = i3322(*observables(3, 3))
    for level in (1, "1+AB", 2, 3):
        result = maximize(quantum, order=level, tol=1e-8, certify=True)
        assert result.proof is not None
        assert result.proof.upper is not None
        print(f"level {level}: at most {np.ceil(float(result.proof.upper) * 1e7) / 1e7:.7f}")
    print("Two qubits reach 0.25, and larger systems 0.2508753 (Pál and Vértesi).")
