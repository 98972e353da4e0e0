"""The manual as a site. Its source is the repository's root, so links work there too."""

import re
import shutil
from pathlib import Path
from typing import Any

from docutils import nodes
from sphinx import addnodes
from sphinx.application import Sphinx
from sphinx.util import logging

import cfjax

project = html_title = "cfjax"
release = cfjax.__version__
root_doc = "README"
include_patterns = ["README.md", "docs/*.md", "notebooks/*.ipynb"]
exclude_patterns = [".*", "**/.*", "build", "cfjax", "tests"]
extensions = [
    "myst_nb",
    "sphinx.ext.autodoc",
    "sphinx.ext.napoleon",
    "sphinx-mathjax-offline",  # The site needs no network.
]
html_theme = "furo"
html_static_path = ["static"]
html_css_files = ["manual.css"]
html_show_copyright = html_show_sourcelink = html_copy_source = False

myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 3
nb_execution_mode = "off"  # The notebooks are stored with their outputs, and the tests run them.
# A live widget needs a kernel. The panel stores a still picture for the site.
nb_mime_priority_overrides = [("html", "application/vnd.jupyter.widget-view+json", None)]
autodoc_default_options = {"exclude-members": "model_config"}
autodoc_member_order = "bysource"
napoleon_use_ivar = python_use_unqualified_type_names = True
maximum_signature_line_length = 88
toc_object_entries_show_parents = "hide"

# Annotations carry the module that defines a type, and not the name that users know it by.
_PUBLIC_NAMES = {
    r"~?\b(?:cfjax\._src|jaxlib\._jax|jax|jaxtyping|collections\.abc|equinox\._module)"
    r"(?:\.[a-z_]+)*\.(?=[A-Z])": "",
    r"xarray\.core\.\w+\.": "xarray.",
    r"~?Key\[Array, ''\](?: \| ~?UInt32\[Array, '\d'\])*": "PRNGKeyArray",
    r"~?(\w+)\[Array, ('[^']*')\] \| ~?\1\[~?[\w.]*ndarray, \2\]"
    r"(?: \| ~?[\w.]*(?:bool|number|int|float))*": r"\1[ArrayLike, \2]",
    r"~?[\w.]*_Buffer \| .*_NestedSequence\[complex \| bytes \| str\]": "ArrayLike",
    r"~?[\w.]*Array \| ~?[\w.]*ndarray(?: \| ~?[\w.]*(?:bool|number|int|float))+ \| complex": (
        "ArrayLike"
    ),
    r"AbstractVar\[(.*)\]": r"\1",
}
# Users get these back from a function and never build them, so cfjax does not export them.
_RETURNED = {
    "tune": "_src.tuning.result.Tuning",
    "explore": "_src.explorer.panel.Panel",
    "verify": "_src.verification.report.Report",
    "open_channels": "_src.imported.source.ChannelSource",
}


def _complete(app: Sphinx, page: str, source: list[str]) -> None:
    """The README's table of the manual is the navigation, and docstrings fill the reference."""
    if page == root_doc:
        for part, links in re.findall(r"^\| \*\*(.+?)\*\* \|(.*)", source[0], re.MULTILINE):
            pages = "\n".join(re.findall(r"\]\((\S+)\.(?:md|ipynb)\)", links))
            source[0] += f"\n```{{toctree}}\n:hidden:\n:caption: {part}\n\n{pages}\n```\n"
    elif page == "docs/reference":
        source[0] = "".join(map(_with_docstrings, re.split(r"(?m)^(?=## )", source[0])))


def _with_docstrings(section: str) -> str:
    """A section's line of names in backticks says which docstrings follow it."""
    listed = re.findall(r"\w+", "".join(re.findall(r"(?m)^`[\w`, ]+`$", section)))
    names = [each for name in listed for each in (name, _RETURNED.get(name)) if each]
    entries = "".join(
        f".. autofunction:: cfjax.{name}\n\n"
        if name.islower()
        else f".. autoclass:: cfjax.{name}\n   :members:\n\n"
        for name in names
    )
    return f"{section}\n```{{eval-rst}}\n{entries}```\n\n" if names else section


def _public(text: str) -> str:
    for pattern, name in _PUBLIC_NAMES.items():
        text = re.sub(pattern, name, text)
    return text


def _signature(app: Sphinx, kind: str, name: str, *details: Any) -> tuple[str, str | None] | None:
    arguments, returned = (text and _public(text) for text in details[-2:])
    if arguments is None:
        return None
    if kind == "class" and name not in ("cfjax.Signal", "cfjax.ChannelModel"):
        # Scenario's keys have a page of their own, and cfjax builds the other classes itself.
        arguments = "(**keys)" if name == "cfjax.Scenario" else ""
    return arguments, returned


def _docstring(app: Sphinx, *details: Any) -> None:
    """Docstrings are plain text with `code`, in which |, * and _ have no meaning."""
    lines = details[-1]
    paragraphs = "\n".join(each for each in lines if not each.startswith("Alias for field"))
    lines[:] = "\n\n".join(map(_marked_up, paragraphs.split("\n\n"))).split("\n")


def _marked_up(paragraph: str) -> str:
    """An example stays as it is, and an indented formula keeps its lines."""
    if paragraph.lstrip().startswith(">>>"):
        return paragraph
    if all(re.match(r" {4}\S", line) for line in paragraph.splitlines() or [""]):
        return f".. code-block:: text\n\n{paragraph}"
    paragraph = re.sub(r"(?m)^:vartype.*", lambda found: _public(found[0]), paragraph)
    parts = re.split(r"`([^`]+)`", paragraph)
    parts[::2] = [re.sub(r"[|*]|_(?=\W)", r"\\\g<0>", text) for text in parts[::2]]
    parts[1::2] = [rf"\ ``{code}``\ " for code in parts[1::2]]
    return "".join(parts)


def _link_types(app: Sphinx, tree: nodes.document) -> None:
    for reference in tree.findall(addnodes.pending_xref):
        if reference["reftarget"] in cfjax.__all__:
            reference["reftarget"] = f"cfjax.{reference['reftarget']}"
    # Properties and fields have no event of their own.
    for signature in tree.findall(addnodes.desc_signature):
        for text in list(signature.findall(nodes.Text)):
            if (public := _public(text)) != text:
                text.parent.replace(text, nodes.Text(public))
    for prefix in list(tree.findall(addnodes.desc_addname)):
        if "_src" in prefix.astext():
            prefix.parent.remove(prefix)


def _check(app: Sphinx, tree: nodes.document, page: str) -> None:
    if page == "docs/reference" and (found := re.findall(r"\S*\._[a-z]\S*", tree.astext())):
        logging.getLogger(__name__).warning("The reference shows private names: %s", found)


def _add_index(app: Sphinx, error: Exception | None) -> None:
    if error is None:
        shutil.copy(Path(app.outdir, f"{root_doc}.html"), Path(app.outdir, "index.html"))


def setup(app: Sphinx) -> None:
    app.connect("source-read", _complete)
    app.connect("autodoc-process-docstring", _docstring)
    app.connect("autodoc-process-signature", _signature)
    app.connect("doctree-read", _link_types)
    app.connect("doctree-resolved", _check)
    app.connect("build-finished", _add_index)
