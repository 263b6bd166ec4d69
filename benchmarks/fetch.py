"""Download the public instances from their mirrors, at fixed commits, and check each against its checksum.

The known values are written beside them, with their sources.
"""

import argparse
import bz2
import csv
import fnmatch
import gzip
import hashlib
import http.client
import sys
import urllib.parse
import urllib.request
import zlib
from pathlib import Path

from sdpadmm.support.atomic import replacing

from .harness import published

MIRROR = "https://raw.githubusercontent.com"
MANIFEST = Path(__file__).with_name("manifest.csv")


def _matches(data: bytes, checksum: str) -> bool:
    """A compressed file may be known by its contents, as those outlast a repacking."""
    if hashlib.sha256(data).hexdigest() == checksum:
        return True
    try:
        return hashlib.sha256((bz2 if data.startswith(b"BZh") else gzip).decompress(data)).hexdigest() == checksum
    except (OSError, EOFError, ValueError, zlib.error):
        return False


def fetch(entry: dict[str, str], folder: Path, mirror: str) -> str:
    """Get one file, unless a sound copy is there. Nothing is written that fails its checksum."""
    target = folder / entry["file"]
    if not target.resolve().is_relative_to(folder.resolve()):
        raise ValueError("its name leaves the folder")
    if target.exists() and _matches(target.read_bytes(), entry["sha256"]):
        return "kept"
    address = "/".join([mirror, entry["github_repository"], entry["commit"], urllib.parse.quote(entry["path"])])
    with urllib.request.urlopen(address, timeout=60) as response:
        data = response.read()
    if not _matches(data, entry["sha256"]):
        raise ValueError("the download does not match its checksum")
    target.parent.mkdir(parents=True, exist_ok=True)
    with replacing(target) as file:
        file.write(data)
    return "fetched"


def main(argv: list[str] | None = None) -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, help="then set SDPADMM_DATA to it")
    parser.add_argument("--only", nargs="+", default=["*"], metavar="PATTERN", help="files, such as 'sdplib/*'")
    parser.add_argument("--mirror", default=MIRROR)
    parser.add_argument("--manifest", type=Path, default=MANIFEST)
    given, failures = parser.parse_args(argv), 0
    for entry in csv.DictReader(given.manifest.read_text().splitlines()):
        if any(fnmatch.fnmatchcase(entry["file"], pattern) for pattern in given.only):
            try:
                print(fetch(entry, given.folder, given.mirror), entry["file"])
            except (OSError, ValueError, http.client.HTTPException) as error:
                failures += 1
                print(f"{entry['file']}: {error}", file=sys.stderr)
    given.folder.mkdir(parents=True, exist_ok=True)
    with (given.folder / "published.csv").open("w", newline="", encoding="utf-8") as file:
        csv.writer(file).writerows([("set", "instance", "value", "source"), *published.records()])
    return 1 if failures else 0


if __name__ == "__main__":
    sys.exit(main())
