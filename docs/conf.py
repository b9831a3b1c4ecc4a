"""Sphinx's settings for `make docs`. The pages are the Markdown that GitHub shows, with the README as the first."""

import re
from importlib import import_module
from typing import Generic, TypeVar

import numpy.typing


class ArrayLike:
    __module__ = "numpy.typing"


class NDArray(Generic[TypeVar("Scalar")]):
    __module__ = "numpy.typing"


# Before the package is imported. numpy's own aliases would be spelled out, over several lines each.
numpy.typing.ArrayLike, numpy.typing.NDArray = ArrayLike, NDArray

project = "ql_fgt"
release = import_module("ql_fgt").__version__
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
root_doc = "README"
include_patterns = ["README.md", "CONTRIBUTING.md", "docs/*.md"]
html_theme = "furo"

myst_enable_extensions = ["dollarmath"]
myst_fence_as_directive = ["math"]
myst_heading_anchors = 3

default_role = "py:obj"  # `risk` in a docstring is a link, and `ql.G2` is code
add_module_names = False
autodoc_member_order = "bysource"
autodoc_typehints = "description"
autodoc_typehints_description_target = "documented_params"
python_use_unqualified_type_names = True
napoleon_use_rtype = False
napoleon_use_ivar = True


def _add_contents(app, page, source):
    """The sidebar is the README's table of pages."""
    if page == root_doc:
        pages = re.findall(r"^\| \[(.*?)\]\((\S+\.md)\)", source[0], re.MULTILINE)
        entries = "".join(f"{title} <{path}>\n" for title, path in pages)
        source[0] += f"\n```{{toctree}}\n:hidden:\n{entries}```\n"


def _hide_results_constructors(app, kind, name, member, options, signature, returns):
    """Only the package builds a result, so its docstring has no Args."""
    return ("", None) if kind == "class" and "Args:" not in member.__doc__ else None


def setup(app):
    app.connect("autodoc-process-signature", _hide_results_constructors)
    app.connect("source-read", _add_contents)
