import doctest

import pytest

from helpers import EXAMPLES


@pytest.mark.parametrize("page", ["theory.md", "sizing.md", "topologies.md"])
def test_the_examples_print_what_the_page_shows(monkeypatch, page):
    monkeypatch.chdir(EXAMPLES.parent)
    text = (EXAMPLES.parent / "docs" / page).read_text(encoding="utf-8").replace("```", "")
    result = doctest.DocTestRunner().run(
        doctest.DocTestParser().get_doctest(text, {}, page, page, 0)
    )
    assert result.attempted and not result.failed
