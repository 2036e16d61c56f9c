"""Make a site of pages that are written to be read on GitHub.

The README becomes the front page. A file outside `docs/` that a page links to is brought in under
`repository/`. Mathematics in GitHub's notation becomes MathML, so a reader needs no script for it.
"""

import posixpath
import re
from pathlib import Path

from latex2mathml.converter import convert
from mkdocs.exceptions import PluginError
from mkdocs.structure.files import File

ROOT = Path(__file__).resolve().parents[2]
ADDED_PAGES = {"README.md": "index.md", "docs/site/api.md": "api.md"}
PICTURES = {".png", ".svg"}
LINK = re.compile(r"(?<=\]\()(?!https?:)[^)#\s]+")
DISPLAYED_MATH = re.compile(r"^```math\n(.*?)\n```$", re.M | re.S)
INLINE_MATH = re.compile(r"\$`(.+?)`\$", re.S)
NORM_BAR = re.compile(r"<mo[^>]*>&#x02016;</mo>")  # it would grow as tall as its whole line
PLACEHOLDER = re.compile(r"MATHML(\d+)END")
UNSEARCHED = "---\nsearch: {exclude: true}\n---\n"

formulas = []


def on_files(files, config):
    """Replace each page by a copy whose links lead to places in the site."""
    sources = [f"docs/{page.src_uri}" for page in files.documentation_pages()]
    for page in files.documentation_pages():
        files.remove(page)
    for source in [*sources, *ADDED_PAGES]:
        add_page(source, (ROOT / source).read_text("utf-8"), files, config)
    return files


def site_path(path):
    """Return where the site has the file or folder at this path of the repository."""
    if path in ADDED_PAGES:
        return ADDED_PAGES[path]
    if path.startswith("docs/"):
        return path.removeprefix("docs/")
    if Path(path).suffix in PICTURES:
        return f"repository/{path}"
    return f"repository/{path}.md"


def add_page(source, text, files, config):
    """Add the page for a path of the repository, and all that it links to outside `docs/`."""

    def relinked(link):
        target = posixpath.normpath(posixpath.join(posixpath.dirname(source), link[0]))
        if not (ROOT / target).exists():
            raise PluginError(f"{source} links to {link[0]}, which does not exist")
        place = site_path(target)
        if place.startswith("repository/") and place not in files.src_uris:
            add_repository_file(target, files, config)
        return posixpath.relpath(place, posixpath.dirname(site_path(source)) or ".")

    files.append(File.generated(config, site_path(source), content=LINK.sub(relinked, text)))


def add_repository_file(path, files, config):
    """Add a picture as it is, a folder as a list of its files, and text as a listing."""
    file = ROOT / path
    if file.suffix in PICTURES:
        files.append(File.generated(config, site_path(path), abs_src_path=str(file)))
        return
    heading = f"{UNSEARCHED}# `{path}`\n\n"
    if file.is_dir():
        names = sorted(child.name for child in file.iterdir())
        links = "".join(f"- [`{name}`]({file.name}/{name})\n" for name in names)
        add_page(path, heading + links, files, config)
    else:
        listing = f"````{file.suffix.lstrip('.')}\n{file.read_text('utf-8')}````\n"
        files.append(File.generated(config, site_path(path), content=heading + listing))


def on_page_markdown(markdown, page, **_):
    """Set the formulas aside, so that Markdown does not read their underscores and stars."""

    def set_aside(latex, display):
        mathml = convert(latex, display=display)
        if "\\" in mathml:
            raise PluginError(f"{page.file.src_uri}: an unknown command in {latex}")
        formulas.append(NORM_BAR.sub('<mo stretchy="false">‖</mo>', mathml))
        return f"MATHML{len(formulas) - 1}END"

    markdown = DISPLAYED_MATH.sub(lambda match: set_aside(match[1], "block"), markdown)
    return INLINE_MATH.sub(lambda match: set_aside(match[1], "inline"), markdown)


def on_page_content(html, **_):
    return PLACEHOLDER.sub(lambda match: formulas[int(match[1])], html)
