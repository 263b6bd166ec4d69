"""Known values of the public instances. Each line of `published.csv` has a source, a set, and `name=value` pairs."""

import csv
from collections.abc import Iterator
from fractions import Fraction
from pathlib import Path

TABLE = Path(__file__).parents[1] / "published.csv"


def records() -> Iterator[tuple[str, str, str, str]]:
    """The set, the instance, its value as written, and the source."""
    for line in csv.DictReader(TABLE.read_text(encoding="utf-8").splitlines()):
        for pair in line["values"].split():
            name, value = pair.split("=")
            yield line["set"], name, value, line["source"]


def exactly(group: str) -> dict[str, Fraction]:
    """The values of one set, with all their digits."""
    return {name: Fraction(value) for own, name, value, _ in records() if own == group}


def published(group: str) -> dict[str, float]:
    return {name: float(value) for name, value in exactly(group).items()}
