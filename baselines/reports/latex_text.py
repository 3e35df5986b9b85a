"""Any text as LaTeX that needs no package.

pdfLaTeX stops at a character that its fonts lack. So all that comes out is ASCII, and a character
that plain LaTeX has no way to draw is shown as its code point, such as ``<U+4E2D>``.
"""

import re
import unicodedata

MINUS = "\N{MINUS SIGN}"
TIE = "\N{NO-BREAK SPACE}"


def _greek_letter(letter: str) -> str:
    """LaTeX calls a letter by its name in Unicode, but for the spelling of lambda."""
    name = unicodedata.name(letter).split()[-1].lower().replace("lamda", "lambda")
    return "\\" + (name.capitalize() if letter.isupper() else name)


_MATHS = {
    **{letter: _greek_letter(letter) for letter in "αβγδεζηθικλμνξπρστυφχψωΓΔΘΛΞΠΣΥΦΨΩ"},
    "\N{MICRO SIGN}": r"\mu",
    MINUS: "-",
    "±": r"\pm",
    "×": r"\times",
    "·": r"\cdot",
    "≤": r"\leq",
    "≥": r"\geq",
    "≈": r"\approx",
    "∞": r"\infty",
    "∇": r"\nabla",
    "→": r"\rightarrow",
    "²": "^2",
}
_SPELLINGS = {
    "\\": r"\textbackslash{}",
    "^": r"\textasciicircum{}",
    "~": r"\textasciitilde{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "`": r"\textasciigrave{}",
    # At the start of a row, these would be read as options of the \\ that ends the row before.
    "[": "{[}",
    "*": "{*}",
    **{character: "\\" + character for character in "{}$&#_%"},
    TIE: "~",
    "–": r"\textendash{}",
    "—": r"\textemdash{}",
    "’": "'",
    "ß": r"\ss{}",
    "æ": r"\ae{}",
    "ø": r"\o{}",
    "Ø": r"\O{}",
    "ł": r"\l{}",
    "Ł": r"\L{}",
    **{character: f"${command}$" for character, command in _MATHS.items()},
}
_ACCENTS = {
    "\N{COMBINING ACUTE ACCENT}": r"\'",
    "\N{COMBINING GRAVE ACCENT}": r"\`",
    "\N{COMBINING CIRCUMFLEX ACCENT}": r"\^",
    "\N{COMBINING TILDE}": r"\~",
    "\N{COMBINING DIAERESIS}": r"\"",
    "\N{COMBINING RING ABOVE}": r"\r",
    "\N{COMBINING CARON}": r"\v",
    "\N{COMBINING CEDILLA}": r"\c",
}


def _spelling(character: str) -> str | None:
    """The LaTeX that draws the character, or ``None`` if that would need a package."""
    if character in _SPELLINGS:
        return _SPELLINGS[character]
    if character.isascii() and character.isprintable():
        return character
    letter, *marks = list(unicodedata.normalize("NFD", character))
    if letter.isascii() and len(marks) == 1 and marks[0] in _ACCENTS:
        dotless = r"\i" if letter == "i" else letter
        return f"{_ACCENTS[marks[0]]}{{{dotless}}}"
    return None


def drawable(text: str) -> str:
    """The text with a code point in place of each character that can't be drawn."""
    return "".join(
        character if _spelling(character) else f"<U+{ord(character):04X}>"
        for character in unicodedata.normalize("NFC", text)
    )


def escaped(text: str) -> str:
    """LaTeX that shows the text as it is written."""
    latex = "".join(_spelling(character) or "" for character in drawable(text))
    return re.sub("-(?=-)", "-{}", latex)  # or two hyphens would become a dash
