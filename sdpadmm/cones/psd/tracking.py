"""The projection of one large PSD block, tracked from sweep to sweep.

After an eigendecomposition M0 = Q Λ Q', the projection of a nearby M is Π(M0) + Q (Ω ∘ Q'(M - M0)Q) Q' to first
order. That takes four thin products, and single precision is enough for them because they act on the small difference.
The linearised map is still firmly non-expansive, so the sweep stays stable on it. Its error grows as κ |M - M0|², with
κ measured at each new decomposition, and a decomposition is due when that error nears the iteration's own step.
"""

from typing import Any

import numpy as np
from scipy.linalg import blas, lapack

from ...extensions import kernels
from ...linalg.packing import ROOT2
from ...support import costs
from ...support.arrays import Array, norm
from .cone import Semidefinite
from .matrices import adjoint

_ERROR_SHARE = 0.3  # the linearisation's error may reach this fraction of the step norm
_SINGLE_ABOVE = 1e-5  # decompositions are in single precision while the step norm is over this fraction of |M|
_SINGLE_ERROR = 1.5e-6  # such a decomposition is of no more use once the step norm is under this fraction of |M|
_OLDEST = 100  # the most sweeps that one decomposition serves
# κ can be tiny until an eigenvalue changes its sign, and an Anderson step may go far beyond that. So a decomposition
# serves only within the first fraction of the smaller of M0's positive and negative parts, or within so many steps.
_RADIUS, _FEW_STEPS = 0.3, 20


def decomposition_cost(cone: Semidefinite) -> float:
    """Return the modelled seconds of one eigendecomposition of a block, in double precision."""
    return cone.parts**1.6 * costs.eigh(cone.order)


def tracking_cost(cone: Semidefinite, rank: float) -> float:
    """Return the modelled seconds to update a PSD projection to first order, from an earlier eigendecomposition.

    That takes four single-precision products with `rank` eigenvectors, those of the sign that has fewer.
    """
    n = cone.order
    return costs.calls(5) + cone.parts**2 * (2.4 * costs.product(n, n, rank) + costs.passes(3 * n * n))


def _routine(module: Any, name: str, M: Array) -> Any:
    """Return the routine of `module`, SciPy's BLAS or LAPACK, for M's data type.

    `name` is the real routine's, without its first letter. For a complex M, "sy" in it becomes "he".
    """
    if M.dtype.kind == "c":
        return getattr(module, ("c" if M.dtype == np.complex64 else "z") + name.replace("sy", "he"))
    return getattr(module, ("s" if M.dtype == np.float32 else "d") + name)


def _single(M: Array) -> Array:
    """Return a real or complex M in single precision and Fortran order."""
    return M.astype(np.complex64 if M.dtype.kind == "c" else np.float32, order="F", copy=False)


def _triangle(v: Array, cone: Semidefinite) -> Array:
    """Return a matrix whose lower triangle is that of a positive multiple of the matrix M that v packs.

    It has v's precision. The PSD projection is homogeneous, so any multiple will do. It is M for a complex block. For a
    real block it is √2 M, as v holds the off-diagonal entries times √2, and only the diagonal needs rescaling.
    """
    if cone.is_complex:
        M = np.asfortranarray(cone.unpack(v))
        return _single(M) if v.dtype == np.float32 else M
    M = _routine(lapack, "tpttr", v)(cone.order, v, uplo="L")[0]
    M.T.reshape(-1)[:: cone.order + 1] *= ROOT2
    return M


def _packed(M: Array, cone: Semidefinite) -> Array:
    """Return the packed vector of the symmetric or Hermitian matrix whose lower triangle M holds.

    A real M holds √2 times that matrix, so that its off-diagonal entries are already those of the packed vector. Its
    diagonal may be overwritten.
    """
    if cone.is_complex:
        return cone.pack(M.T.conj())
    M.T.reshape(-1)[:: len(M) + 1] /= ROOT2
    return _routine(lapack, "trttp", M)(M, uplo="L")[0]


def decompose(v: Array, cone: Semidefinite, null: Array | None) -> tuple[Array, Array]:
    """Return the ascending eigenvalues and the eigenvectors of the matrix M that v packs, or of √2 M if it is real.

    They have v's precision. If `null` gives orthonormal columns N, they are those of P M P with P = I - NN'. The
    directions of N then come first, with the eigenvalue -1e30, so that a projection on the PSD cone drops them.
    """
    M = _triangle(v, cone)
    if null is not None:  # deflate: P M P - shift N N', with a shift below the whole spectrum
        N = null.astype(M.dtype, order="F")
        K = _routine(blas, "symm", M)(1.0, M, N, lower=True)
        K += N @ (np.eye(N.shape[1], dtype=M.dtype) * (1.5 * norm(v) + 1e-20) - adjoint(N) @ K) / 2
        M = _routine(blas, "syr2k", M)(-1.0, K, N, beta=1.0, c=M, lower=True, overwrite_c=True)
    values, vectors, failed = _routine(lapack, "syevd", M)(M, lower=True, overwrite_a=True)
    if failed:
        raise np.linalg.LinAlgError("the eigendecomposition did not converge")
    values[: 0 if null is None else null.shape[1]] = -1e30
    return values, vectors


def _smaller_part(values: Array, skipped: int, cone: Semidefinite) -> float:
    """Return the lesser norm of a matrix's positive and negative parts, from the `values` that `decompose` gives.

    The first `skipped` belong to directions outside a face.
    """
    own = values[skipped:].astype(float)
    return min(norm(own[own > 0]), norm(own[own < 0])) / (1.0 if cone.is_complex else ROOT2)


class _Linearisation:
    """The derivative of the PSD projection at one eigendecomposition, in single precision.

    `negative` counts the eigenvalues that are not positive. `side` holds the eigenvectors of the sign that has fewer,
    and `rest` the others.
    """

    def __init__(self, cone: Semidefinite, values: Array, vectors: Array, negative: int) -> None:
        """Set up, in single precision, the derivative H -> Q (Ω ∘ Q'HQ) Q' of the PSD projection Π at a matrix M.

        `values` are M's ascending eigenvalues, of which the first `negative` are not positive, and `vectors` is Q. Ω
        holds the divided differences of max(λ, 0). The eigenvectors of the sign that has fewer are kept as `side`, and
        the others as `rest`.
        """
        self._cone = cone
        self.complement = 2 * negative < len(values)  # if `side` is the negative one, use Π(M) = M + Π(-M)
        side, rest = (slice(0, negative), slice(negative, None))[:: 1 if self.complement else -1]
        size = np.abs(values).astype(np.float32) + np.float32(1e-30)
        # For the part of M on `side`, Ω is 1 between two vectors of `side`, and 0 between two of `rest`. So only the
        # block between `rest` and `side` is stored, less the ½ that one product with `side` alone supplies.
        self.weights = (size[side, None] / (size[side, None] + size[rest]) - np.float32(0.5)).T
        vectors = _single(vectors)
        self.side, self.rest = vectors[:, side], vectors[:, rest]
        self.cost = tracking_cost(cone, self.side.shape[1])

    def __call__(self, delta: Array) -> Array | float:
        """Return the first-order change of the PSD projection for a change H = `delta` of its argument, both packed.

        It is Q (Ω ∘ Q'HQ) Q', for the stored eigenvectors Q and the divided differences Ω of max(λ, 0) at the
        eigenvalues. If no eigenvalue is positive, it is the scalar 0.
        """
        if not self.side.size:
            return delta if self.complement else 0.0
        H = _triangle(delta, self._cone)
        symm, gemm, syr2k = (_routine(blas, name, H) for name in ("symm", "gemm", "syr2k"))
        image = symm(1.0, H, self.side, lower=True)
        G = gemm(1.0, self.rest, image, trans_a=2)
        G *= self.weights
        alpha, beta = (-1.0, 1.0) if self.complement else (1.0, 0.0)
        turned = gemm(1.0, self.rest, G, beta=0.5, c=image, overwrite_c=True)
        return _packed(syr2k(alpha, turned, self.side, beta=beta, c=H, lower=True, overwrite_c=True), self._cone)


class TrackedProjection:
    """The projection on the face {X PSD: X null = 0} of one block, for a sequence of nearby matrices.

    It reuses the last eigendecomposition, at M0, to first order. The error of that is estimated as κ |M - M0|². `work`
    adds up the modelled seconds spent.
    """

    def __init__(self, cone: Semidefinite, null: Array | None) -> None:
        """Allocate the state for projecting a sequence of nearby matrices on `cone`, with few eigendecompositions.

        If `null` gives orthonormal columns N, the projection is on the face {X PSD: X N = 0}. A buffer holds the
        difference from the matrix that was last decomposed.
        """
        self._cone, self._null = cone, null
        self._v0, self._x0 = np.zeros((2, cone.dim))
        self._compiled = kernels.ON and not cone.is_complex  # compiled code keeps that buffer as a square matrix
        self._delta = np.zeros(cone.shape if self._compiled else cone.dim, np.float32, order="F")
        self._spectrum: tuple[Array, Array, int] | None = None
        self._linear: _Linearisation | None = None
        self._kappa, self._age = np.inf, 0
        self._least_step_norm = self._radius = 0.0
        self.decompositions, self.work = 0, 0.0

    def __call__(self, v: Array, out: Array, step_norm: float) -> None:
        """Write the PSD projection of the packed matrix v to `out`, with an error that is small beside `step_norm`.

        `step_norm` is the length of the calling iteration's step, and with 0 the projection is exact. It is linearised
        about the last decomposed matrix v₀ while the estimated error κ |v - v₀|² allows that. Otherwise v is
        decomposed, which may also update κ.
        """
        moved = 0.0
        if step_norm and (self._linear or self._spectrum):
            moved = self._move_to(v)
            slope = self._kappa * moved if moved else 0.0
            near = moved <= max(self._radius, _FEW_STEPS * step_norm)
            fresh = near and self._age < _OLDEST and step_norm >= self._least_step_norm
            if fresh and slope <= 0.5 and slope * moved <= _ERROR_SHARE * step_norm:
                self._predict(out)
                self._age += 1
                return
        # While the linearisation is out of use, try it only now and then.
        measured = 0 < moved < 1e15 and (self._age > 0 or self.decompositions % 4 == 1)
        if measured:
            self._predict(out)
        self._decompose(v, single=step_norm > _SINGLE_ABOVE * norm(v) > 1e-12)
        if measured:
            out -= self._x0
            kappa = max(norm(out) / moved**2, 1e-30)
            self._kappa = kappa if self._kappa == np.inf else max(kappa, (kappa * self._kappa) ** 0.5)
        out[:] = self._x0

    def expire(self) -> None:
        """Make the next PSD projection compute a new eigendecomposition, instead of linearising about the last one.

        Its precision still follows from the accuracy that that call asks for.
        """
        self._age = _OLDEST

    def _move_to(self, v: Array) -> float:
        """Store the difference between v and the matrix that was last decomposed, and return its norm."""
        if self._compiled:
            return kernels.spectra.difference(v, self._v0, self._delta)
        return norm(np.subtract(v, self._v0, out=self._delta, casting="same_kind"))

    def _predict(self, out: Array) -> None:
        """Write to `out` the first-order estimate Π(v₀) + Π'(v₀) (v - v₀) of the PSD projection Π(v).

        v₀ is the matrix that was last decomposed, and `_move_to` has stored v - v₀.
        """
        if self._linear is None:
            assert self._spectrum is not None
            self._linear, self._spectrum = _Linearisation(self._cone, *self._spectrum), None
        linear = self._linear
        if self._compiled:
            kernels.spectra.predict(
                self._delta, linear.side, linear.rest, linear.weights, linear.complement, self._x0, out
            )
        else:
            np.add(self._x0, linear(self._delta), out=out)
        self.work += linear.cost

    def _decompose(self, v: Array, single: bool) -> None:
        """Compute and store the PSD projection of the packed matrix v, by a new eigendecomposition.

        The eigendecomposition is in single precision if `single`. Its eigenpairs and v are stored too, so that later
        projections can be linearised about v.
        """
        n, self._spectrum, self._linear = self._cone.order, None, None  # the old vectors would add to the peak memory
        values, vectors = decompose(v.astype(np.float32) if single else v, self._cone, self._null)
        negative = int(np.searchsorted(values, 0.0, side="right"))
        complement = 2 * negative < n and self._null is None
        side = slice(0, negative) if complement else slice(negative, None)
        factor = vectors[:, side] * np.sqrt(np.abs(values[side]))
        part = _packed(_routine(blas, "syrk", factor)(1.0, factor, lower=True), self._cone) if factor.size else 0.0
        np.add(v if complement else 0.0, part, out=self._x0)
        self._v0[:] = v
        self._spectrum, self._age = (values, vectors, negative), 0
        self._least_step_norm = _SINGLE_ERROR * norm(v) if single else 0.0
        self._radius = _RADIUS * _smaller_part(values, 0 if self._null is None else self._null.shape[1], self._cone)
        self.decompositions += 1
        self.work += decomposition_cost(self._cone) * (0.65 if single else 1.0)
