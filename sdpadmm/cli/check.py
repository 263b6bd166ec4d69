"""The command `check`, which verifies a proof file."""

import json
from typing import Any

from ..certify.results import relaxation_of, subject_of
from ..certify.subject import Unproved
from ..io.loading import load
from ..problem import statement_of
from ..proofs.proof import Proof, RefusedProof, contents_of
from ..support.errors import InputError, file_error
from ..support.printable import printable
from .job import Printout, figures_of

REFUSED = 1  # the exit status


def checked_proof(path: str, file: str | None, model: dict[str, Any], as_json: bool) -> Printout:
    """Verify the proof at `path`, and return what to print. Bad input raises `InputError`.

    If a `file` is given, the proof has to be about the problem that `load` reads from it with the arguments `model`.
    """
    if file is None and any(model.values()):
        raise InputError(
            f"--{next(name for name, value in model.items() if value)} says how to read FILE, which is missing"
        )
    statement = None if file is None else statement_of(load(file, **model))
    subject = None if statement is None else subject_of(statement)
    try:
        proof = Proof.load(path)
        if statement is not None and subject is not None:
            try:
                if (stated := contents_of(proof)["statement"])["kind"] == "conic":  # --digits proves a relaxation
                    subject = relaxation_of(statement)
                is_about_it = subject.statement() == stated
            except (Unproved, ArithmeticError) as error:
                raise file_error(str(file), f"no proof can be about this problem, as {error}") from None
            if not is_about_it:
                raise RefusedProof(f"{path}: the proof holds, but its problem is not the one in {file}")
    except RefusedProof as error:
        return Printout(REFUSED, error=str(error))
    notices = list(filter(None, [*statement.presentation.notices(), subject.caveat()])) if statement and subject else []
    if as_json:
        return Printout(0, json.dumps(figures_of(proof) | ({"notices": notices} if notices else {})))
    about = [] if file is None else [f"It is the problem in {printable(file)}.", *notices]
    return Printout(0, "\n".join([str(proof), *about]))
