"""Draw the manual's pictures again, each by the examples of its own page."""

import contextlib
import re
from pathlib import Path

DOCS = Path(__file__).resolve().parent

if __name__ == "__main__":
    for page in sorted(DOCS.rglob("*.md")):
        code = "\n".join(re.findall(r"^```python\n(.*?)^```", page.read_text(encoding="utf-8"), re.S | re.M))
        if "savefig" in code:
            with contextlib.chdir(DOCS / "pictures"):
                exec(compile(code, page.name, "exec"), {})
    for other in (DOCS / "pictures").glob("*.npz"):
        other.unlink()
