"""How many random cases a test draws. The usual run draws fewer, so that it takes only a few minutes."""

import math
import os

_QUICK_FRACTION = 0.4


def cases(count):
    """All of them if SDPADMM_THOROUGH is set, and otherwise a part."""
    return count if os.environ.get("SDPADMM_THOROUGH") else math.ceil(_QUICK_FRACTION * count)
