"""Proofs: the checker, which is all that has to be trusted, and the object that holds a proof for users."""
