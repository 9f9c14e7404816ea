"""MkDocs hooks that keep the manual's links to `experiments/` working on the site.

The site holds only `docs/`. So each file that a page links to outside it gets a page of its own,
which shows the file, and the link is turned to that page.
"""

import re
from pathlib import Path

from mkdocs.config.defaults import MkDocsConfig
from mkdocs.structure.files import File, Files, InclusionLevel

LINK_TO_EXPERIMENT = re.compile(r"\]\(\.\./(experiments/[^)#]+\.\w+)\)")
NOT_SEARCHED = "---\nsearch:\n  exclude: true\n---\n"  # or listings would crowd out the manual


def on_files(files: Files, config: MkDocsConfig) -> Files:
    """Add a page for each linked file. A link to a missing file fails the build."""
    root = Path(config.docs_dir).parent
    linked: set[str] = set()
    for page in files.documentation_pages():
        linked.update(LINK_TO_EXPERIMENT.findall(page.content_string))
    for path in sorted(linked):
        source = (root / path).read_text(encoding="utf-8")
        language = Path(path).suffix.removeprefix(".")
        listing = f"{NOT_SEARCHED}# {path}\n\n````{language}\n{source}````\n"
        files.append(
            File.generated(
                config, f"{path}.md", content=listing, inclusion=InclusionLevel.NOT_IN_NAV
            )
        )
    return files


def on_page_markdown(markdown: str, **_: object) -> str:
    """Turn the links to those files to their pages."""
    return LINK_TO_EXPERIMENT.sub(r"](\1.md)", markdown)
