"""A proof as users hold it: the contents of a proof file, and what the checker makes of them."""

import gzip
import io
import itertools
from fractions import Fraction
from functools import partial
from typing import Any

from ..support.atomic import replacing
from ..support.cached import cached_property
from ..support.errors import InputError, PathLike, file_error
from . import checker

_CHUNK = 2**20  # bytes. A file is read in pieces, and no further than just past the limit
_COMPRESSION = 4  # gzip's level. The highest takes five times as long, and saves a few percent


class RefusedProof(InputError):
    """The error for a proof that can be read, but in which some step does not hold."""


class Proof:
    """An exact proof of where a problem's optimum lies. A solve makes one if it is given `certify=True`.

    Every figure here comes from the checker, which runs on the proof's own contents when the first is read.

    Attributes:
        lower: The optimum is at least this `Fraction`, in the problem's own sense and sign. It is None if that side is
            not proved.
        upper: The optimum is at most this, likewise.
        infeasible: Whether it is proved that no point satisfies the constraints.

    Example:
        The largest cut of a cycle on five vertices has four edges.

        >>> import numpy as np
        >>> from sdpadmm import Proof, models, solve_global
        >>> step = np.roll(np.eye(5), 1, axis=1)
        >>> solve_global(models.maxcut(step + step.T), certify=True).proof.save("cycle.proof")
        >>> Proof.load("cycle.proof")
        <Proof that the optimum is exactly 4>
    """

    def __init__(self, _contents: bytes) -> None:
        """Hold the contents of a proof file, plain or packed, without checking them yet."""
        self._contents = _contents

    @cached_property
    def _verdict(self) -> checker.Verdict:
        """What the checker has verified. It raises `InputError` if the checker does not accept the proof."""
        try:
            return checker.verified(contents_of(self))
        except checker.Refused as error:
            raise RefusedProof(f"the proof is refused: {error}") from None
        except checker.Damaged as error:
            raise InputError(f"the proof cannot be read: {error}") from None

    @property
    def lower(self) -> Fraction | None:
        """The optimum is at least this. It is None if no lower bound is proved."""
        return self._verdict.lower

    @property
    def upper(self) -> Fraction | None:
        """The optimum is at most this. It is None if no upper bound is proved."""
        return self._verdict.upper

    @property
    def infeasible(self) -> bool:
        """True if it is proved that no point satisfies the constraints."""
        return self._verdict.infeasible

    def save(self, path: PathLike) -> None:
        """Write the proof to a file, atomically. `sdpadmm check` verifies such a file.

        Args:
            path: The file. It is JSON that is packed by gzip, whatever its name.

        Raises:
            InputError: If it cannot be written. An earlier file of that name then stays.
        """
        contents = packed(self)
        with replacing(path) as file:
            file.write(contents)

    @staticmethod
    def load(path: PathLike) -> "Proof":
        """Read a proof, and verify it. The file is only data, so it need not come from someone you trust.

        Args:
            path: A file that `save` has written.

        Returns:
            The proof.

        Raises:
            InputError: If the file is missing, damaged, past a limit or of a later format, or if the proof is wrong.
        """
        try:
            with open(path, "rb") as file:
                chunks = itertools.islice(iter(partial(file.read, _CHUNK), b""), checker.MOST_BYTES // _CHUNK + 1)
                return checked(Proof(b"".join(chunks)))
        except OSError as error:
            raise file_error(path, f"cannot be read: {error.strerror or error}") from None
        except InputError as error:
            raise type(error)(str(file_error(path, str(error)))) from None

    def __str__(self) -> str:
        """Return the problem and what is proved about it, in the checker's words."""
        return self._verdict.words

    def __repr__(self) -> str:
        return f"<Proof that {_claim(self)}>"


def checked(proof: Proof) -> Proof:
    """Run the checker on a proof now, and return the proof. Raises `InputError` unless the checker accepts it."""
    _ = proof.infeasible
    return proof


def packed(proof: Proof) -> bytes:
    """Return the contents of a proof's file, packed by gzip. The same proof always gives the same bytes."""
    contents = proof._contents
    return contents if contents.startswith(checker.GZIP) else gzip.compress(contents, _COMPRESSION, mtime=0)


def contents_of(proof: Proof) -> Any:
    """Return the JSON object of a proof's file, or raise `checker.Damaged`."""
    return checker.parsed(io.BufferedReader(io.BytesIO(proof._contents)))


def _claim(proof: Proof) -> str:
    """Return the checker's words for what is proved, such as "the optimum is exactly 4"."""
    return str(proof).rpartition("Proved: ")[2].removesuffix(".")


def summary_line(proof: Proof | None) -> list[tuple[str, str]]:
    """Return the label and the text of the line that a result's summary has for a proof, in a list of one or none."""
    return [] if proof is None else [("proof", _claim(proof))]
