"""Checks that the files, headings, commands and flags that the manual names exist."""

import re
import unittest
from urllib.parse import unquote

from pages import ROOT, Page, all_pages, read_page

CODE_SPAN = re.compile(r"``.+?``|`[^`]+`")


def links_of(page: Page) -> list[str]:
    return re.findall(r"\]\(([^)\s]+)\)", CODE_SPAN.sub("", page.prose))


def anchors_of(page: Page) -> set[str]:
    """As GitHub makes them."""
    headings = re.findall(r"^#+ (.+)$", page.prose, re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


def promised_flags() -> dict[str, set[str]]:
    """The long flags of each command, such as `labeldex blocks add`."""
    commands: dict[str, set[str]] = {}
    for program in ["labeldex", "labeldex-inspect"]:
        for line in (ROOT / f"tests/promises/{program}.txt").read_text().splitlines():
            command = re.split(r":| -| <", line)[0]
            commands.setdefault(command, {"--help"}).update(re.findall(r"--[\w-]+", line))
    return commands


def commands_of(page: Page) -> list[str]:
    """From `labeldex` to the end of its command, in code spans and in blocks, run or not."""
    code = [span.strip("`") for span in CODE_SPAN.findall(page.prose)]
    code += [block.text.replace("\\\n", "") for block in page.blocks if block.language == "sh"]
    return re.findall(r"^labeldex(?:-inspect)? [^#|\n]+", "\n".join(code), re.MULTILINE)


class References(unittest.TestCase):
    def test_links_lead_to_files_and_headings(self) -> None:
        for page in all_pages():
            for link in links_of(page):
                if "://" in link:
                    continue
                with self.subTest(page=page.name, link=link):
                    file, _, anchor = unquote(link).partition("#")
                    target = page.path.parent / file if file else page.path
                    self.assertTrue(target.exists())
                    if anchor:
                        self.assertIn(anchor, anchors_of(read_page(target)))

    def test_the_readme_lists_every_page(self) -> None:
        listed = {link.partition("#")[0] for link in links_of(read_page(ROOT / "README.md"))}
        pages = {page.name for page in all_pages() if page.name.startswith("docs/")}
        self.assertTrue(pages)
        self.assertEqual(pages - listed, set())

    def test_commands_and_flags_exist(self) -> None:
        known = promised_flags()
        for page in all_pages():
            for line in commands_of(page):
                with self.subTest(page=page.name, line=line):
                    command, *words = line.split()
                    while words and f"{command} {words[0]}" in known:
                        command += " " + words.pop(0)
                    if words and any(other.startswith(command + " ") for other in known):
                        self.assertNotRegex(words[0], r"^[a-z-]{2,}$(?<!--help)(?<!--version)")
                    flags = {word.split("=")[0] for word in words if word.startswith("--")}
                    self.assertEqual(flags - known[command], set())
