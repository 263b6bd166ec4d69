import dataclasses

import pytest

from sdpadmm.support.cached import cached_property
from sdpadmm.support.records import replace


@dataclasses.dataclass(frozen=True)
class Pair:
    first: int
    second: int = 2

    @cached_property
    def total(self):
        return self.first + self.second


def test_a_copy_has_the_changes_and_nothing_that_was_cached():
    pair = Pair(1)
    assert (pair.total, replace(pair, first=5).total, pair.first) == (3, 7, 1)
    assert replace(pair, second=0) == dataclasses.replace(pair, second=0)
    with pytest.raises(TypeError, match="no field 'third'"):
        replace(pair, third=0)
