"""The parts of the manual that are made from the code. `make manual` rewrites them."""

import pkgutil
import re
from importlib import import_module

import pytest

from bittide.boards.registers import BoardRegisters, LinkRegisters, NodeRegisters, registers_of
from helpers import ROOT

PACKAGES = "bittide", "bittide_hdl", "bittide_platforms", "bittide_sim", "bittide_cli"


def register_tables():
    lines = []
    for title, block, index in (
        ("Board", BoardRegisters, "column"),
        ("Node", NodeRegisters, "column"),
        ("Link", LinkRegisters, "row"),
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


def test_the_readme_lists_every_page_and_every_link_leads_somewhere():
    readme = (ROOT / "README.md").read_text()
    assert all(f"(docs/{page.name})" in readme for page in (ROOT / "docs").glob("*.md"))
    for page in [ROOT / "README.md", *(ROOT / "docs").glob("*.md")]:
        for target in re.findall(r"\]\((?!http)([^)#]+)", page.read_text()):
            assert (page.parent / target).exists(), f"{page.name} links to {target}"


if __name__ == "__main__":
    for name in GENERATED:
        (ROOT / "docs" / name).write_text(fresh(name))
