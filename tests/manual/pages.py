"""Reads the manual's pages as prose and fenced blocks."""

import re
from dataclasses import dataclass
from pathlib import Path

ROOT = Path(__file__).resolve().parents[2]
FOLDERS = ["docs", "format", "tools"]
FENCE = re.compile(
    r"^(?:<!-- not run: (?P<excuse>[^\n]+) -->\n)?(?P<indent> *)```(?P<language>\w*)[^\n]*\n"
    r"(?P<text>.*?)^(?P=indent)```$",
    re.MULTILINE | re.DOTALL,
)


@dataclass(frozen=True)
class Block:
    language: str
    text: str
    line: int
    excuse: str | None
    """Why it cannot be run, from a `<!-- not run: ... -->` above its fence."""


@dataclass(frozen=True)
class Page:
    path: Path
    prose: str
    blocks: list[Block]

    @property
    def name(self) -> str:
        return str(self.path.relative_to(ROOT))


def read_page(path: Path) -> Page:
    text = path.read_text(encoding="utf-8")
    blocks = [
        Block(m["language"], m["text"], text.count("\n", 0, m.start("text")), m["excuse"])
        for m in FENCE.finditer(text)
    ]
    return Page(path, FENCE.sub("", text), blocks)


def all_pages() -> list[Page]:
    found = [path for folder in FOLDERS for path in (ROOT / folder).rglob("*.md")]
    own = [path for path in found if "target" not in path.relative_to(ROOT).parts]
    return [read_page(path) for path in [ROOT / "README.md", *sorted(own)]]
