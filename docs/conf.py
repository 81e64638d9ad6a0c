"""Sphinx's settings for the manual. `make docs` builds it into build/docs."""

import re
import sys
from pathlib import Path

from numpy.typing import ArrayLike
from sphinx.util.typing import stringify_annotation
from typer.testing import CliRunner

import deepc_fast
from deepc_fast._arrays import Array
from deepc_fast.cli._app import app as commands

sys.path.insert(0, str(Path(__file__).with_name("_tools")))

project = "deepc-fast"
author = copyright = "The deepc-fast developers"
release = deepc_fast.__version__

extensions = [
    "myst_nb",
    "sphinx.ext.autodoc",
    "sphinx.ext.autosummary",
    "sphinx.ext.napoleon",
    "sphinx.ext.viewcode",
    "sphinx.ext.linkcode",
    "links",
    "sphinx.ext.mathjax",
    "sphinx-mathjax-offline",  # so that equations show without a network
]
templates_path = ["_templates"]
exclude_patterns = ["_templates", ".ipynb_checkpoints"]

myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 3
nb_execution_mode = "force"
nb_execution_in_temp = True
nb_execution_raise_on_error = True
nb_execution_timeout = 900  # the first cell may have to compile

default_role = "py:obj"  # a name in backticks links to its page, if it has one
maximum_signature_line_length = 90
viewcode_line_numbers = True
autodoc_member_order = "bysource"
napoleon_use_ivar = True
napoleon_use_rtype = False

html_theme = "furo"
html_title = f"deepc-fast {release}"
html_static_path = ["_static"]
html_css_files = ["manual.css"]
html_show_sourcelink = html_copy_source = False


def add_command_help(app, page, source):
    """End the page of commands with each one's own `--help`."""
    if page == "commands":
        for name in (command.callback.__name__ for command in commands.registered_commands):
            shown = CliRunner().invoke(commands, [name, "--help"], prog_name="deepc-fast")
            source[0] += f"\n## {name}\n\n```text\n{shown.output}```\n"


def mark_outputs(app, page, source):
    """Set what an example prints apart from code."""
    fence = "```{code-block} text\n:class: printed\n"
    source[0] = re.sub(r"^```text (output|sample).*\n", fence, source[0], flags=re.M)


def shorten_types(app, what, name, thing, options, *parts):
    """Spell NumPy's long aliases as the source does."""

    def shortened(text):
        text = text.replace(stringify_annotation(ArrayLike, "smart"), "ArrayLike")
        return text.replace(stringify_annotation(Array, "smart"), "ndarray")

    return tuple(part and shortened(part) for part in parts)


def linkcode_resolve(domain, info):
    """Link a method that a policy inherits to its source, which `viewcode` does not."""
    owner, _, name = info["fullname"].partition(".")
    kind = getattr(deepc_fast, owner, None)
    method = getattr(kind, name, None)
    if callable(method) and name not in vars(kind) and method is vars(deepc_fast.Policy).get(name):
        return f"../_modules/{method.__module__.replace('.', '/')}.html#Policy.{name}"
    return None


def setup(app):
    app.connect("autodoc-process-signature", shorten_types)
    app.connect("source-read", mark_outputs)
    app.connect("source-read", add_command_help)
