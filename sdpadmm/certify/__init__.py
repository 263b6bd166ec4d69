"""Making proofs. This works in doubles wherever it can, and none of it has to be trusted: the checker decides."""
