"""Any text as LaTeX that needs no package, and the room that it takes.

pdfLaTeX stops at a character that its fonts lack. So all that comes out is ASCII, and a character
that plain LaTeX has no way to draw is shown as its code point, such as ``<U+4E2D>``.

Widths are in ems of Computer Modern, which is LaTeX's own font.
"""

import bisect
import itertools
import re
import unicodedata

MINUS = "\N{MINUS SIGN}"
TIE = "\N{NO-BREAK SPACE}"


def _greek_letter(letter: str) -> str:
    """LaTeX calls a letter by its name in Unicode, but for the spelling of lambda."""
    name = unicodedata.name(letter).split()[-1].lower().replace("lamda", "lambda")
    return "\\" + (name.capitalize() if letter.isupper() else name)


_MATHS = {
    **{letter: _greek_letter(letter) for letter in "αβγδζηθικλμνξπρστυχψωΓΔΘΛΞΠΣΥΦΨΩ"},
    "ε": r"\varepsilon",
    "ϵ": r"\epsilon",
    "φ": r"\varphi",
    "ϕ": r"\phi",
    "ς": r"\varsigma",
    "ο": "o",
    "\N{MICRO SIGN}": r"\mu",
    MINUS: "-",
    "±": r"\pm",
    "×": r"\times",
    "÷": r"\div",
    "·": r"\cdot",
    "≤": r"\leq",
    "≥": r"\geq",
    "≠": r"\neq",
    "≈": r"\approx",
    "∼": r"\sim",
    "∈": r"\in",
    "∞": r"\infty",
    "√": r"\surd",
    "∑": r"\Sigma",
    "∆": r"\Delta",
    "∇": r"\nabla",
    "∂": r"\partial",
    "ℓ": r"\ell",
    "→": r"\rightarrow",
    "←": r"\leftarrow",
    "↑": r"\uparrow",
    "↓": r"\downarrow",
    "†": r"\dagger",
    "°": r"^\circ",
    "′": "'",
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
    "…": r"\dots{}",
    "‘": r"\textquoteleft{}",
    "’": r"\textquoteright{}",
    "“": r"\textquotedblleft{}",
    "”": r"\textquotedblright{}",
    "ß": r"\ss{}",
    "æ": r"\ae{}",
    "Æ": r"\AE{}",
    "œ": r"\oe{}",
    "Œ": r"\OE{}",
    "ø": r"\o{}",
    "Ø": r"\O{}",
    "ł": r"\l{}",
    "Ł": r"\L{}",
    "ı": r"\i{}",
    # LaTeX has no names for the Greek capitals that look like Latin ones.
    **dict(zip("ΑΒΕΖΗΙΚΜΝΟΡΤΧ", "ABEZHIKMNOPTX", strict=True)),
    **{character: f"${command}$" for character, command in _MATHS.items()},
}
_ACUTE = "\N{COMBINING ACUTE ACCENT}"
_ACCENTS = {
    _ACUTE: r"\'",
    "\N{COMBINING GRAVE ACCENT}": r"\`",
    "\N{COMBINING CIRCUMFLEX ACCENT}": r"\^",
    "\N{COMBINING TILDE}": r"\~",
    "\N{COMBINING MACRON}": r"\=",
    "\N{COMBINING BREVE}": r"\u",
    "\N{COMBINING DOT ABOVE}": r"\.",
    "\N{COMBINING DIAERESIS}": r"\"",
    "\N{COMBINING RING ABOVE}": r"\r",
    "\N{COMBINING DOUBLE ACUTE ACCENT}": r"\H",
    "\N{COMBINING CARON}": r"\v",
    "\N{COMBINING CEDILLA}": r"\c",
}
_SCRIPTS = {"<super>": r"\textsuperscript", "<sub>": r"\textsubscript"}

# Each width is rounded up, so that text which is thought to fit does fit.
_CHARACTERS_BY_EMS = {
    0.28: "il.,:;!'[]|",
    0.34: f"fj- {TIE}",
    0.40: "rstI()_",
    0.50: "0123456789acegoz/*",
    0.56: "bdhknpquvxyJS",
    0.79: f"wABCDEFGHKLNOPQRTUVXYZ=+±{MINUS}",
}
_EMS = {character: ems for ems, group in _CHARACTERS_BY_EMS.items() for character in group}
_WIDEST_EMS = 1.03  # of a W, which stands in for every other character that can be drawn
_TYPEWRITER_EMS = 0.53  # of each character of a code point

# A line ends at its last space. A word that is wider than a line ends it after its last separator.
_TO_LAST_SPACE = re.compile(".+ ")
_TO_LAST_SEPARATOR = re.compile(f".+[-_=/{TIE}]")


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
    if letter in _MATHS and marks == [_ACUTE]:  # as in most Greek words
        return rf"$\acute{{{_MATHS[letter]}}}$"

    kind, _, _ = unicodedata.decomposition(character).partition(" ")
    if kind in _SCRIPTS:
        return f"{_SCRIPTS[kind]}{{{escaped(unicodedata.normalize('NFKC', character))}}}"
    return None


def _code_point(character: str) -> str:
    return f"<U+{ord(character):04X}>"


def escaped(text: str) -> str:
    """LaTeX that shows the text as it is written."""
    spellings = [
        _spelling(character) or rf"\texttt{{{_code_point(character)}}}"
        for character in unicodedata.normalize("NFC", text)
    ]
    return re.sub("-(?=-)", "-{}", "".join(spellings))  # or two hyphens would become a dash


def _character_ems(character: str) -> float:
    if character in _EMS:
        return _EMS[character]
    if _spelling(character):
        return _WIDEST_EMS
    return _TYPEWRITER_EMS * len(_code_point(character))


def width_ems(text: str) -> float:
    """How wide the text is at most, once it is escaped and typeset in one line."""
    return sum(map(_character_ems, text))


def wrapped(text: str, room_ems: float) -> list[str]:
    """The text in lines that are no wider than ``room_ems``. They are not escaped yet."""
    text = unicodedata.normalize("NFC", text)  # so that no accent is parted from its letter
    text = text.strip(" ")  # LaTeX refuses to end a line that is empty
    lines = []
    while len(text) > 1 and width_ems(text) > room_ems:
        right_edges = list(itertools.accumulate(map(_character_ems, text)))
        n_fitting = max(1, bisect.bisect(right_edges, room_ems))
        # A space just beyond the room ends the line too, since it isn't drawn.
        to_space = _TO_LAST_SPACE.match(text[: n_fitting + 1])
        match = to_space or _TO_LAST_SEPARATOR.match(text[:n_fitting])
        end = match.end() if match else n_fitting
        lines.append(text[:end].rstrip(" "))
        text = text[end:].lstrip(" ")
    return [*lines, text]
