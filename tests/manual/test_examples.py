"""Follows each page of the manual from top to bottom, in a scratch folder.

    PEER_PROGRAMS=$(tools/peers/install.sh) python3 -B -m unittest discover tests/manual

It runs the binaries in target/debug, or beside $LABELDEX, and needs curl, ip, openssl, unshare and
zstd. Rust examples are doc tests.
"""

import os
import re
import shlex
import shutil
import subprocess
import tempfile
import unittest
from pathlib import Path

from pages import ROOT, Block, Page, all_pages

BINARY = Path(os.environ.get("LABELDEX", ROOT / "target/debug/labeldex")).resolve()
NAMESPACES = ["unshare", "--map-root-user", "--net", "--mount", "--pid", "--kill-child"]
# .ci/run builds, tests and packages, and the benchmark has tests of its own.
DEVELOPMENT = re.compile(
    r"cargo (\+\S+ )?(bench|build|fuzz|install|package|test)|labeldex-bench|tools/(fuzz|package)"
)
# What takes a block that is a file, by its language or else by its page and language.
FILE_READERS = {
    "toml": "try_settings",
    "yaml": "promtool check config",
    "docs/graphite.md ini": "labeldex serve --data index --index-rules",
    "docs/operations.md json": "labeldex load --data exported",
    "docs/selectors.md text": "try_selectors",
}
# Grammars, diagrams and output; and what `cargo test` runs.
NOT_EXAMPLES = {"", "text", "rust"}


def commands_of(page: Page, block: Block) -> str | None:
    """The shell text that tries a block, if it is to be tried."""
    if block.excuse or DEVELOPMENT.search(block.text):
        return None
    if block.language == "sh":
        # reader.sh puts servers in the background, and waits until they listen.
        return re.sub(r" &( +#.*)?$", "", block.text, flags=re.MULTILINE)
    if block.language == "console":
        steps = re.findall(r"^\$ (.+)\n((?:(?!\$ ).*\n)*)", block.text, re.MULTILINE)
        return "\n".join(shlex.join(["prints", typed, shown.strip()]) for typed, shown in steps)
    reader = FILE_READERS.get(block.language) or FILE_READERS.get(f"{page.name} {block.language}")
    if reader:
        file = f"example.{block.language}"
        return f"printf %s {shlex.quote(block.text)} >{file}\n{reader} {file}"
    assert block.language in NOT_EXAMPLES, f"nothing reads the block at line {block.line}"
    return None


def script_of(page: Page) -> str:
    tried = [(block.line, commands_of(page, block)) for block in page.blocks]
    script = "\n".join(f"line={line}\n{commands}" for line, commands in tried if commands)
    # Other pages take up where the README leaves off.
    if script and page.name != "README.md":
        if "9470" in re.sub("#.*", "", script) and not re.search("labeldex serve|cluster", script):
            script = f"labeldex serve --data index\n{script}"
        script = f"labeldex load --data index docs/sample.prom\n{script}"
    return script


def follow(script: str) -> subprocess.CompletedProcess[str]:
    peers = Path(os.environ["PEER_PROGRAMS"], "bin")
    with tempfile.TemporaryDirectory() as folder:
        shutil.copytree(ROOT / "docs", Path(folder, "docs"))
        return subprocess.run(
            [*NAMESPACES, "bash", "-c", f'source "$ROOT/tests/manual/reader.sh"\n{script}'],
            cwd=folder,
            env={
                "HOME": folder,
                "LABELDEX": str(BINARY),
                "PATH": f"{BINARY.parent}:{peers}:/usr/sbin:{os.environ['PATH']}",
                "ROOT": str(ROOT),
                "TMPDIR": folder,
            },
            stdin=subprocess.DEVNULL,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            errors="replace",
            timeout=120,
            check=False,
        )


class Examples(unittest.TestCase):
    def test_each_page_can_be_followed(self) -> None:
        for page in all_pages():
            with self.subTest(page=page.name):
                if script := script_of(page):
                    ran = follow(script)
                    self.assertEqual(ran.returncode, 0, ran.stdout[-3000:])

    def test_a_wrong_example_is_noticed(self) -> None:
        for language, text, complaint in [
            ("sh", "labeldex stats --data nowhere\ntrue\n", "nowhere"),
            ("sh", "labeldex query --data index no_such_name\n", "nothing was found"),
            ("sh", "curl localhost:9470/no/such/route\n", "404"),
            ("console", "$ labeldex query --data index --count up\n5\n", "printed: 4"),
            ("toml", "no-such-key = 1\n", "no-such-key"),
        ]:
            with self.subTest(text=text):
                page = Page(ROOT / "docs/wrong.md", "", [Block(language, text, 1, None)])
                ran = follow(script_of(page))
                self.assertNotEqual(ran.returncode, 0)
                self.assertIn(complaint, ran.stdout)
