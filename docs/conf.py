"""The site: `sphinx-build -W docs site`, with the `docs` extra."""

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


def setup(app: Any) -> None:
    app.connect("autodoc-process-signature", _signature)
