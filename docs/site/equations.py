"""An MkDocs hook that turns LaTeX into MathML, which browsers typeset without a script."""

import html
import re

from latex2mathml.converter import convert
from mkdocs.config.defaults import MkDocsConfig
from mkdocs.exceptions import PluginError
from mkdocs.structure.files import Files
from mkdocs.structure.pages import Page

# What the Markdown extension arithmatex makes of $...$ and of a block of `math`.
_EQUATION = re.compile(r'<(span|div) class="arithmatex">\\[(\[](.*?)\\[)\]]</\1>', re.DOTALL)
# A norm's bar, a modulus's bar or a slash. Browsers would stretch and space it, unlike LaTeX.
_BARE_BAR = re.compile("<mo>(&#x02016;|&#x0007C;|&#x0002F;)</mo>")


def _to_mathml(latex: str, display: str) -> str:
    """Converts an equation, and corrects the symbols that browsers would typeset wrongly."""
    # Only a single letter becomes a script character.
    latex = latex.replace(r"\mathcal{CN}", r"\mathcal{C}\mathcal{N}")
    mathml = convert(latex, display=display)
    mathml = mathml.replace("<mi>&#x0007E;</mi>", "<mo>&#x0223C;</mo>")  # \sim is a relation
    return _BARE_BAR.sub(r'<mo stretchy="false" lspace="0" rspace="0">\1</mo>', mathml)


def on_page_content(content: str, page: Page, config: MkDocsConfig, files: Files) -> str:
    """Typesets the page's equations. A LaTeX command that is not known fails the build."""

    def typeset(equation: re.Match[str]) -> str:
        tag = equation[1]
        latex = html.unescape(equation[2])
        mathml = _to_mathml(latex, "block" if tag == "div" else "inline")
        if unknown := re.search(r"\\[A-Za-z]+", mathml):
            raise PluginError(f"{page.file.src_uri}: cannot typeset {unknown[0]} in {latex}")
        return f'<{tag} class="equation">{mathml}</{tag}>'

    return _EQUATION.sub(typeset, content)
