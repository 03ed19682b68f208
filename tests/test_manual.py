"""The manual's links, and its tables that are made from the code. `make manual` rewrites those."""

import pkgutil
import re
from collections import Counter
from importlib import import_module

import pytest

from bittide.findings import Code
from bittide.registers import (
    BoardRegisters,
    CaptureRegisters,
    LinkRegisters,
    NodeRegisters,
    registers_of,
)
from helpers import ROOT

PACKAGES = "bittide", "bittide_hdl", "bittide_platforms", "bittide_sim", "bittide_cli"
PAGES = sorted((ROOT / "docs").glob("*.md"))


def register_tables():
    lines = []
    for title, block, index in (
        ("Board", BoardRegisters, "column"),
        ("Node", NodeRegisters, "column"),
        ("Link", LinkRegisters, "row"),
        ("Capture", CaptureRegisters, "column"),
    ):
        lines += ["", f"### {title}", "", f"| {index} | name | access | bits | meaning |"]
        lines.append("| --- | --- | --- | --- | --- |")
        for register in registers_of(block):
            head, fields = f"| {register.index} | `{register.name}` | {register.access} |", []
            for field in register.fields:
                low = register.shift(field)
                bits = f"{low}–{low + field.width - 1}" if field.width > 1 else str(low)
                fields.append(
                    (field, bits + ("" if field.kind == "unsigned" else f", {field.kind}"))
                )
            if len(fields) == 1:
                lines.append(f"{head} {fields[0][1]} | {register.description} |")
                continue
            lines.append(f"{head} | {register.description} |")
            lines += [f"| | `.{f.name}` | | {bits} | {f.description} |" for f, bits in fields]
    return lines[1:]


def public_names():
    lines = ["| module | names |", "| --- | --- |"]
    for package in PACKAGES:
        found = pkgutil.walk_packages(import_module(package).__path__, f"{package}.")
        for name in [package, *(each.name for each in found if "__main__" not in each.name)]:
            module = import_module(name)
            if names := getattr(module, "__all__", []):
                assert all(hasattr(module, each) for each in names)
                lines.append(f"| `{name}` | {', '.join(f'`{each}`' for each in names)} |")
    return lines


GENERATED = {"protocol.md": register_tables, "api.md": public_names}


def fresh(page):
    head, marker, _ = (ROOT / "docs" / page).read_text().partition("<!-- made from the code -->\n")
    return head + marker + "\n" + "\n".join(GENERATED[page]()) + "\n"


@pytest.mark.parametrize("page", GENERATED)
def test_the_tables_are_those_of_the_code(page):
    assert (ROOT / "docs" / page).read_text() == fresh(page)


def test_every_code_of_a_finding_is_explained():
    rows = re.findall(r"(?m)^\| (`.*?) \|", (ROOT / "docs/tolerance.md").read_text())
    assert sorted(re.findall(r"`(\w+)`", " ".join(rows))) == sorted(Code)


def prose(page):
    """A page without its fenced code, in which `#` starts a comment and not a heading."""
    return re.sub(r"(?ms)^ *```.*?^ *```", "", page.read_text(encoding="utf-8"))


def anchors(page):
    """The anchor of each heading, as GitHub makes it. A repeated one gains -1, -2 and so on."""
    seen = Counter()
    for heading in re.findall(r"(?m)^#{1,6} +(.*\S)", prose(page)):
        text = re.sub(r"\]\([^)]*\)", "", heading)
        anchor = re.sub(r"[^\w\- ]", "", text.lower()).replace(" ", "-")
        yield f"{anchor}-{seen[anchor]}" if seen[anchor] else anchor
        seen[anchor] += 1


def broken_links(page):
    """The links of a page that lead to no file, or to no heading of that file."""
    for link in re.findall(r"\]\((?!https?:)([^)]+)\)", prose(page)):
        path, _, anchor = link.partition("#")
        target = page.parent / path if path else page
        if not target.exists() or (anchor and anchor not in anchors(target)):
            yield link


def test_the_readme_lists_every_page():
    readme = (ROOT / "README.md").read_text(encoding="utf-8")
    assert [page.name for page in PAGES if f"(docs/{page.name})" not in readme] == []


@pytest.mark.parametrize("page", [*sorted(ROOT.glob("*.md")), *PAGES], ids=lambda page: page.name)
def test_every_link_leads_to_a_file_and_every_anchor_to_a_heading(page):
    assert list(broken_links(page)) == []


@pytest.mark.parametrize(
    ("link", "broken"),
    [
        ("other.md", False),
        ("other.md#what-monitor-does-with-λ", False),
        ("other.md#limits-1", False),
        ("#here", False),
        ("absent.md", True),
        ("absent.md#limits", True),
        ("other.md#limit", True),
        ("other.md#limits-2", True),
        ("other.md#a-comment", True),
        ("other.md#here", True),
        ("#limits", True),
    ],
)
def test_a_broken_link_is_found(tmp_path, link, broken):
    other = "# What `monitor` does, with λ\n## Limits\n```\n# a comment\n```\n## Limits\n"
    (tmp_path / "other.md").write_text(other, encoding="utf-8")
    page = tmp_path / "page.md"
    page.write_text(f"# Here\nSee [this]({link}).\n", encoding="utf-8")
    assert list(broken_links(page)) == ([link] if broken else [])


if __name__ == "__main__":
    for name in GENERATED:
        (ROOT / "docs" / name).write_text(fresh(name))
