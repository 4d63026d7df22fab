"""From the LaTeX of formulas and proofs to MathML, which browsers typeset with no script."""

import html
import re
import unicodedata
from functools import lru_cache
from xml.etree.ElementTree import Element

from latex2mathml.converter import convert_to_element

from skellam.views.report.markup import tag, text

_ELEMENTS = (
    "mrow", "mi", "mn", "mo", "mtext", "mspace", "mfrac", "msqrt", "mroot", "msub", "msup",
    "msubsup", "munder", "mover", "munderover", "mtable", "mtr", "mtd", "mstyle",
)  # fmt: skip
_ATTRIBUTES = ("stretchy", "form", "width", "mathvariant", "displaystyle", "accent")
_WORDS = {
    "textbackslash": "\\", "textasciicircum": "^", "textasciitilde": "~", "textless": "<",
    "textgreater": ">", "textbar": "|",
}  # fmt: skip
_ESCAPE = re.compile(r"\\([#$%&_{}])|\\(text[a-z]+)\{\}|\\ensuremath\{\\([A-Za-z]+)\}")
_GREEK = re.compile(r"\\ensuremath\{\\([A-Za-z]+)\}")
_PIECES = re.compile(
    rf"(?P<words>(?:[^$\\]|{_ESCAPE.pattern})+)|\$(?P<inline>[^$]+)\$|\\\[(?P<block>.+?)\\\]|.",
    re.DOTALL,
)


@lru_cache(maxsize=1024)
def formula(latex: str, large: bool = False) -> str:
    """With `large`, fractions have their full size."""
    try:
        root = convert_to_element(_GREEK.sub(lambda match: _greek(match[1]), latex))
        return tag("math", *map(_markup, root), displaystyle=str(large).lower())
    except Exception:
        # The converter has a class of error for each fault, and no common one.
        return tag("code", text(latex))


def prose(latex: str) -> str:
    """Text-mode LaTeX with its formulas."""

    def convert(match: re.Match[str]) -> str:
        if match["inline"]:
            return _breakable(match["inline"])
        if match["block"]:
            return tag("span", formula(match["block"], large=True), class_="equation")
        return text(_unescape(match[0]))

    return _PIECES.sub(convert, latex)


def _breakable(latex: str) -> str:
    """A browser cannot break a formula, so a long one gets a line of its own."""
    if len(latex) < 150:
        return formula(latex)
    return tag("span", formula(latex, large=True), class_="long")


def _unescape(latex: str) -> str:
    return _ESCAPE.sub(lambda m: m[1] or (_WORDS.get(m[2], "") if m[2] else _greek(m[3])), latex)


def _greek(name: str) -> str:
    size = "CAPITAL" if name[0].isupper() else "SMALL"
    return unicodedata.lookup(f"GREEK {size} LETTER {name.upper().replace('LAMBDA', 'LAMDA')}")


def _markup(element: Element) -> str:
    """The converter's own output is not escaped, so only what is known to be safe is copied."""
    name = element.tag if element.tag in _ELEMENTS else "mrow"
    words = html.unescape(element.text or "")
    kept = {key: value for key, value in element.attrib.items() if key in _ATTRIBUTES}
    if name == "mtext":
        words = _unescape(words)
        # Browsers ignore this attribute on whole words.
        if kept.pop("mathvariant", None) == "italic":
            kept["class_"] = "name"
    if name == "mo" and words in "()[]|" and "form" not in kept:
        kept["stretchy"] = "false"
    if name == "mrow" and not _is_tall(element):
        for child in element.findall("mo"):
            child.set("stretchy", "false")
    return tag(name, text(words), *map(_markup, element), **kept)


def _is_tall(element: Element) -> bool:
    return any(inner.tag in ("mfrac", "mtable") for inner in element.iter())
