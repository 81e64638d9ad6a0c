"""Answers as people record them."""

import re

import numpy as np

from ..._arrays import Array
from ._cells import Cells, is_in, label, replaced
from ._numbers import numbers


def _words(text: str) -> list[str]:
    return [word.replace("_", " ") for word in text.split()]


#: Yes and no, and a spreadsheet's true and false, in the languages that exports mostly come in.
_YES = _words("""
    yes y true t 1 ja oui sí si sim tak ano da igen evet kyllä да так ναι 是 はい 예 ✓ ✔
    wahr vrai verdadero verdadeiro vero waar sant sand sann prawda pravda tosi igaz doğru истина
""")
_NO = _words("""
    no n false f 0 nein non não nao nie ne nee nej nei nem hayır hayir ei нет ні όχι 否 いいえ ✗ ✘
    아니오 아니요 falsch faux falso onwaar falskt falsk usann fałsz nepravda epätosi hamis yanlış
    yanliş ложь
""")
#: Words that mean a sale or none in a column of answers, but are plain labels in any other.
_SALE = _words("""
    won win closed_won sold sale accepted accept bought purchased converted success j s o
    gewonnen gagné ganado ganada ganho
""")
_NO_SALE = _words("""
    lost loss lose closed_lost unsold no_sale rejected reject declined decline refused failure
    not_sold not_accepted not_bought not_purchased not_converted verloren perdu perdido perdida
""")
#: What a deal is called until it has an answer.
_OPEN = re.compile(
    r"\b(open|pending|new|draft|undecided|unknown|tbd|on hold|in (progress|process|review)|ongoing"
    r"|await\w*|waiting|negotiat\w*|propos\w*|prospect\w*|qualif(y|ied|ying|ication)|discovery|demo"
    r"|needs analysis|perception analysis|decision maker\w*|evaluat\w*|(quote|contract|offer) sent"
    r"|quoted|scheduled|offen|en cours|en attente|pendiente|abiert[oa]|em aberto)\b"
)
#: In place of a value of `yes`: any quantity above zero is a sale.
ANY_AMOUNT = ">0"


def _by_text(cells: Cells, of_sales: bool) -> Array:
    texts = replaced(
        cells.texts, (r"^([01])[.,]0{1,2}$|\.$", r"\1"), (r"^closed[ _/:-]*", "closed ")
    )
    yes = is_in(texts, _YES + _SALE if of_sales else _YES)
    no = is_in(texts, _NO + _NO_SALE if of_sales else _NO)
    return np.select([yes, no], [1, 0], np.nan)


def yes_or_no(cells: Cells, of_sales: bool = False) -> Array:
    """Read 1 for yes and 0 for no. `of_sales` adds such words as won and lost."""
    known = cells.plain if cells.typed is None else cells.typed
    if known is not None:
        return np.where((known == 0) | (known == 1), known, np.nan)
    return cells.by_row(_by_text(cells, of_sales))


def still_open(cells: Cells, yes: list[str]) -> Array:
    """Tell which rows are deals that have no answer yet, unless their label is named as a sale."""
    if cells.typed is not None or cells.plain is not None:
        return np.zeros(len(cells.series), bool)
    sales = {label(value) for value in yes}
    texts = [text.replace("_", " ") for text in cells.texts.to_pylist()]
    is_closed = np.array([text.startswith("closed") for text in texts])
    is_open = np.array([bool(_OPEN.search(text)) for text in texts]) & ~is_closed
    is_open &= [not {*text.split()} & {*_NO_SALE, "no", "not"} for text in texts]
    if is_closed.sum() > 1:  # both ways of closing are named, so any other stage is open
        is_open = ~is_closed & np.isnan(_by_text(cells, of_sales=True))
    is_open &= [label(text) not in sales for text in cells.texts.to_pylist()]
    return cells.by_row(is_open) & ~cells.missing


def by_values(cells: Cells, yes: list[str]) -> tuple[Array, list[str]]:
    """Read 1 for these values and 0 for any other. Return the others too.

    A blank is a no where the column has no other way to say so, and is otherwise missing.
    """
    if yes == [ANY_AMOUNT]:
        amounts = numbers(cells)
        found = np.where(np.isnan(amounts), np.nan, amounts > 0)
        others = ["0"] if (amounts <= 0).any() else []
    else:
        codes, levels = cells.labels()
        wanted = np.isin(levels, [label(value) for value in yes])
        found = np.r_[wanted, np.nan][codes]
        others = [level for level, sold in zip(levels, wanted, strict=True) if not sold]
    if others:
        return found, others
    return np.where(cells.missing, 0.0, found), ["a blank"] if cells.missing.any() else []
