"""Exact rays, from the points of an interior-point method that diverges.

A ray that only nearly holds shows nothing. A feasible problem has one if its points are large enough, and a bounded one
can have them to any accuracy. So the point is rounded onto its face, and the judge then tests it with no tolerance.
"""

import contextlib
from dataclasses import replace
from typing import NamedTuple

from ..certify.conic_program import ExactProgram
from ..certify.faces import kernel_bits
from ..exact.rationals import Rationals
from .faces import UNREPAIRED, Face, Half
from .judge import Judge
from .sides import Answer

# The entries of a ray grow like the gap, and the others more slowly. So an entry counts as zero if it is under the
# largest by half of this fraction of the bits that the gap has gained.
_KEPT = 0.44


class Ray(NamedTuple):
    """A ray as one side of an `answer`, scaled so that its objective gains 1.

    It is a positive multiple of the point `unknowns` + `change` of the `face`, and is definite there to so many `bits`.
    """

    answer: Answer
    face: Face
    unknowns: Rationals
    change: Rationals
    bits: int


def recession(program: ExactProgram, *, farkas: bool) -> Half:
    """Return the side whose feasible points are a program's Farkas rays, or its improving ones, if they gain."""
    if farkas:
        return Half(program.without_objective(), True)
    return Half(replace(program, rows=program.rows.taken(program.rows.indices[1] > 0)), False)


def exact_ray(judge: Judge, near: Answer, rise: float, *, farkas: bool) -> Ray | None:
    """Return the exact ray next to an answer whose gap has risen by so many bits, or None if none is found."""
    if judge.gain(near, farkas=farkas) <= 0:
        return None
    half = recession(judge.program, farkas=farkas)
    with contextlib.suppress(*UNREPAIRED):
        face, u = Face.of(half.inclusion(), half.values(near), _KEPT * rise), half.unknowns(near)
        change, bits = face.repair(u), round(2 * _KEPT * rise) + kernel_bits(face.kernels)
        exact = half.answer(face.inclusion, u + change)
        if judge.is_ray(exact, face.kernels, bits, farkas=farkas):
            factor = Rationals.of(1 / judge.gain(exact, farkas=farkas))
            return Ray(Answer(*(part * factor for part in exact)), face, u, change, bits)
    return None
