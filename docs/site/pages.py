"""MkDocs hooks that turn the repository's Markdown, as it is, into the site's pages.

The README becomes the home page. A file outside docs/ that a page links to gets a page that shows
it. A comment `<!-- api: NAME -->` becomes the documentation of that public name.
"""

import posixpath
import re
from pathlib import Path

from mkdocs.config.defaults import MkDocsConfig
from mkdocs.structure.files import File, Files, InclusionLevel
from mkdocs.structure.pages import Page

ROOT = Path(__file__).resolve().parents[2]
HOME = "index.md"

_LINK = re.compile(r'(?:(?<=\]\()|(?<=<img src="))(?!https?:)[^)#"\s]+')
_API = re.compile(r"^<!-- api: (\S+) -->$", re.MULTILINE)
_LANGUAGES = {".py": "python", ".toml": "toml"}


def _path_in_repository(page: str, target: str) -> str:
    """Returns what a relative link on this page of the site refers to."""
    folder = "" if page == HOME else posixpath.join("docs", posixpath.dirname(page))
    return posixpath.normpath(posixpath.join(folder, target))


def _path_in_site(path: str) -> str:
    """Returns where a file or a folder of the repository is shown."""
    if path == "README.md":
        return HOME
    if path.startswith("docs/"):
        return path.removeprefix("docs/")
    return f"source/{path}.md"


def _show_source(path: str) -> str:
    """Returns a page that shows a text file, or lists a folder."""
    source = ROOT / path
    if source.is_dir():
        text = "".join(f"{each.name}\n" for each in sorted(source.iterdir()))
    else:
        text = source.read_text("utf-8")
    language = _LANGUAGES.get(source.suffix, "text")
    return f"---\nsearch: {{exclude: true}}\n---\n# `{path}`\n\n````{language}\n{text}````\n"


def on_files(files: Files, config: MkDocsConfig) -> Files:
    """Adds the home page, and a page for each linked file outside docs/ that exists."""
    files.append(File.generated(config, HOME, content=(ROOT / "README.md").read_text("utf-8")))
    linked = {
        _path_in_repository(page.src_uri, target)
        for page in files.documentation_pages()
        for target in _LINK.findall(page.content_string)
    }
    for path in sorted(linked):
        if (page := _path_in_site(path)).startswith("source/") and (ROOT / path).exists():
            hidden = InclusionLevel.NOT_IN_NAV
            files.append(File.generated(config, page, content=_show_source(path), inclusion=hidden))
    return files


def on_page_markdown(markdown: str, page: Page, config: MkDocsConfig, files: Files) -> str:
    """Points the links at the site's pages, so that MkDocs reports those that lead nowhere."""
    name = page.file.src_uri
    if name.startswith("source/"):
        return markdown

    def relink(link: re.Match[str]) -> str:
        target = _path_in_site(_path_in_repository(name, link[0]))
        return posixpath.relpath(target, posixpath.dirname(name) or ".")

    return _API.sub(r"::: aircomp_sim.\1", _LINK.sub(relink, markdown))
