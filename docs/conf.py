"""The site: `sphinx-build -W docs site`, with the `docs` extra."""

import re
from importlib import metadata
from typing import Any

project, release = "sdpadmm", metadata.version("sdpadmm")
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
html_theme, html_title, html_show_copyright = "furo", f"sdpadmm {release}", False
myst_heading_anchors = 3
smartquotes = False  # a prime is a transpose

default_role = "code"
autodoc_typehints = "none"
autodoc_member_order = "bysource"
autodoc_mock_imports = ["cvxpylayers"]
napoleon_use_ivar, napoleon_attr_annotations = True, False


def _signature(_app: Any, what: str, _name: str, thing: Any, _options: Any, *_: Any) -> tuple[str, None] | None:
    """Users get results, and never construct them."""
    is_record = what == "class" and "Attributes:" in (thing.__doc__ or "") and not issubclass(thing, dict)
    return ("", None) if is_record else None


def _escape_bars(_app: Any, _what: str, _name: str, _thing: Any, _options: Any, lines: list[str]) -> None:
    """Keep |x| an absolute value, which reStructuredText would read as a substitution. Code is left alone."""
    for k, line in enumerate(lines):
        if not line.lstrip().startswith((">>>", "...")):
            lines[k] = re.sub(r"(`[^`]*`)|\|", lambda found: found[1] or r"\|", line)


def setup(app: Any) -> None:
    app.connect("autodoc-process-signature", _signature)
    app.connect("autodoc-process-docstring", _escape_bars)
