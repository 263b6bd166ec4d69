"""Optional compiled kernels, each a faster counterpart of Python code that remains as the reference.

They only compute: the choices of method and the verdicts are made in Python. They release the GIL.
"""
