"""Put the README and the recipes' pages into the site, so that the same links work there and in the repository."""

import re
from pathlib import Path

from mkdocs.config.defaults import MkDocsConfig
from mkdocs.structure.files import File, Files
from mkdocs.structure.pages import Page

ROOT = Path(__file__).parents[2]


def on_files(files: Files, config: MkDocsConfig) -> Files:
    for pattern in ("README.md", "CHANGELOG.md", "egs/*/*.md", "egs/mini/speech/*.*"):
        for path in ROOT.glob(pattern):
            files.append(File.generated(config, path.relative_to(ROOT).as_posix(), abs_src_path=str(path)))
    return files


def on_page_markdown(markdown: str, page: Page, config: MkDocsConfig, files: Files) -> str:
    """In the site, the pages of docs/ lie beside the README."""
    markdown = re.sub(r"\]\(((?:\.\./)*)docs/", r"](\1", markdown)
    return markdown if page.file.generated_by else markdown.replace("](../", "](")


def on_post_build(config: MkDocsConfig) -> None:
    """The search library takes these signs for operators, and fails on an option such as --seeds."""
    worker = Path(config.site_dir, "search/worker.js")
    before, call, after = worker.read_text().partition("index.search(query)")
    if not call:
        raise RuntimeError(f"{worker} no longer searches as this hook expects.")
    worker.write_text(before + 'index.search(query.replace(/[-+:^~=]/g, " "))' + after)
