"""Sphinx's settings for the manual. `make docs` builds it into build/docs."""

from typer.testing import CliRunner

import deepc_fast
from deepc_fast.cli._app import app as commands

project = "deepc-fast"
author = copyright = "The deepc-fast developers"
release = deepc_fast.__version__

extensions = [
    "myst_nb",
    "sphinx.ext.autodoc",
    "sphinx.ext.autosummary",
    "sphinx.ext.napoleon",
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
autodoc_typehints = "none"  # the docstrings say what each argument may be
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


def setup(app):
    app.connect("source-read", add_command_help)
