"""Any text as ASCII that pdflatex sets without a package."""

import re
import unicodedata

_MATHS = {
    **{"σϖ": r"\sigma_\varpi", "M_G": "M_G", "<": "<", ">": ">", "|": "|", "−": "-"},
    **{"ϖ": r"\varpi", "ς": r"\varsigma", "ϕ": r"\phi", "ϵ": r"\epsilon", "ο": "o", "µ": r"\mu"},
    **{"±": r"\pm", "×": r"\times", "·": r"\cdot", "∞": r"\infty", "→": r"\rightarrow"},
    **{"≤": r"\leq", "≥": r"\geq", "≠": r"\neq", "≈": r"\approx", "∼": r"\sim", "∝": r"\propto"},
    **{"≪": r"\ll", "≫": r"\gg", "⩽": r"\leq", "⩾": r"\geq", "≃": r"\simeq", "ℓ": r"\ell"},
    **{"☉": r"_\odot", "⊙": r"_\odot", "⊕": r"_\oplus", "★": r"\star", "⋆": r"\star"},
    **{"†": r"^\dagger", "°": r"^\circ", "′": "'", "″": "''"},
    **{raised: f"^{sign}" for raised, sign in zip("⁰¹²³⁴⁵⁶⁷⁸⁹⁺⁻", "0123456789+-", strict=True)},
    **{lowered: f"_{digit}" for digit, lowered in enumerate("₀₁₂₃₄₅₆₇₈₉")},
}
_TEX = {
    **{character: "\\" + character for character in "&%$#_{}"},
    **{"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}"},
    **{'"': "''", "“": "``", "”": "''", "‘": "`", "’": "'", "–": "--", "—": "---"},
    **{"ß": r"\ss{}", "ø": r"\o{}", "Ø": r"\O{}", "æ": r"\ae{}", "ł": r"\l{}", "Ł": r"\L{}"},
    **{text: f"${maths}$" for text, maths in _MATHS.items()},
}
_ACCENTS = dict(
    zip(
        "\u0300\u0301\u0302\u0303\u0304\u0306\u0307\u0308\u030a\u030b\u030c\u0327",
        "`'^~=u.\"rHvc",
        strict=True,
    )
)
_SPECIAL = re.compile("|".join([*map(re.escape, sorted(_TEX, key=len, reverse=True)), "[^ -~]"]))


def escaped(text: str) -> str:
    """A character that TeX lacks is given by its number, as in [U+661F]."""
    composed = unicodedata.normalize("NFC", text)
    return _SPECIAL.sub(lambda found: _TEX.get(found[0]) or _spelt(found[0]), composed)


def _spelt(character: str) -> str:
    if character.isspace():
        return " "
    greek = re.fullmatch(r"GREEK (SMALL|CAPITAL) LETTER (\w+)", unicodedata.name(character, ""))
    if greek and "Α" <= character <= "ω":
        name = greek[2].lower().replace("lamda", "lambda")
        if greek[1] == "SMALL":
            return f"$\\{name}$"
        latin = dict(zip("ΑΒΕΖΗΙΚΜΝΟΡΤΧ", "ABEZHIKMNOPTX", strict=True))
        return latin.get(character, f"$\\{name.title()}$")
    plain = unicodedata.normalize("NFKD", character)
    letter, marks = plain[0], plain[1:]
    if letter.isascii() and letter.isalpha() and marks in _ACCENTS:
        return f"\\{_ACCENTS[marks]}{{{letter}}}"
    return (
        escaped(plain) if plain.isascii() and plain.isprintable() else f"[U+{ord(character):04X}]"
    )
