"""A Sphinx extension that links each public name in the text to its place in the reference."""

import re

from docutils import nodes
from sphinx import addnodes
from sphinx.util.nodes import make_refnode

_MODULES = "deepc_fast", "deepc_fast.tables", "deepc_fast.plots"
#: The class of each variable that the text calls methods on.
_VARIABLES = {
    "market": "Market",
    "model": "tables.Model",
    "offers": "OpenOffers",
    "policy": "Policy",
    "pricer": "ThompsonPricer",
    "season": "Season",
}
#: The classes in which a bare name such as `price` is sought, on the pages that are about them.
_CLASSES = {
    "embedding": ["Policy"],
    "guide": ["Policy", "DeepC"],
    "live": ["OpenOffers", "ThompsonPricer"],
    "markets": ["Market"],
    "own-policy": ["Policy"],
    "paper": ["DeepC"],
    "stock": ["Season", "ThompsonPricer"],
    "thompson": ["ThompsonPricer"],
    "thompson-method": ["ThompsonPricer"],
}
_NOT_METHODS = {"paper", "dim", "horizon"}  # a market's name, and two arguments
_NO_LINK_WITHIN = nodes.reference, nodes.title, addnodes.desc_signature


def _candidates(text, page):
    name = re.sub(r"\(.*\)$|\[.*\]$", "", text).removeprefix("deepc_fast.")
    owner, _, member = name.partition(".")
    if member and owner in _VARIABLES:
        yield f"deepc_fast.{_VARIABLES[owner]}.{member}"
    if name not in _NOT_METHODS:
        yield from (f"deepc_fast.{kind}.{name}" for kind in _CLASSES.get(page, ()))
    yield from (f"{module}.{name}" for module in _MODULES)


def _is_free(node):
    return node is None or (not isinstance(node, _NO_LINK_WITHIN) and _is_free(node.parent))


def link_names(app, doctree, page):
    if page == "commands":  # where `fit` and the like are not the functions
        return
    known = app.env.get_domain("py").objects
    for literal in filter(_is_free, list(doctree.findall(nodes.literal))):
        if name := next((n for n in _candidates(literal.astext(), page) if n in known), None):
            home, anchor = known[name].docname, known[name].node_id
            literal.replace_self(
                make_refnode(app.builder, page, home, anchor, literal.deepcopy(), name)
            )


def setup(app):
    app.connect("doctree-resolved", link_names)
    return {"parallel_read_safe": True}
