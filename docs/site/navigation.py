"""Makes the site's navigation from the contents page, which is plain Markdown.

Each `##` heading there begins a group, and each list item that begins with a link is a page of it.
"""

import re
from pathlib import Path

from sphinx.application import Sphinx


def add_navigation(app: Sphinx, name: str, source: list[str]) -> None:
    if name != app.config.root_doc:
        return
    for group in re.split(r"(?m)^## ", source[0])[1:]:
        links = re.findall(r"(?m)^- \[(.+?)\]\((.+?)\.(?:md|ipynb)\)", group)
        entries = "".join(f"{title} <{target}>\n" for title, target in links)
        source[0] += (
            f"\n```{{toctree}}\n:hidden:\n:caption: {group.splitlines()[0]}\n{entries}```\n"
        )


def add_front_door(app: Sphinx, problem: Exception | None) -> None:
    """The contents page lies in docs/, so index.html at the top leads to it."""
    Path(app.outdir, "index.html").write_text(
        "<!doctype html><title>jaxdnls</title>"
        f'<meta http-equiv="refresh" content="0; url={app.config.root_doc}.html">\n'
    )


def setup(app: Sphinx) -> None:
    app.connect("source-read", add_navigation)
    app.connect("build-finished", add_front_door)
