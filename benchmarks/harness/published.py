"""Known values of the public instances. Each line of `published.csv` has a source, a set, and `name=value` pairs."""

import csv
from collections.abc import Iterator
from pathlib import Path

TABLE = Path(__file__).parents[1] / "published.csv"


def records() -> Iterator[tuple[str, str, float, str]]:
    """The set, the instance, its value, and the source."""
    for line in csv.DictReader(TABLE.read_text(encoding="utf-8").splitlines()):
        for pair in line["values"].split():
            name, value = pair.split("=")
            yield line["set"], name, float(value), line["source"]


def published(group: str) -> dict[str, float]:
    return {name: value for own, name, value, _ in records() if own == group}
