import re

import pytest

from benchmarks.pages import ROOT, Block, span, with_coverage, write


def test_only_the_marked_block_is_replaced(tmp_path):
    page = "A\n<!-- figures: one -->\n\n{}\n\n<!-- end -->\nB\n<!-- figures: two -->\nkept\n<!-- end -->\n"
    (tmp_path / "page.md").write_text(page.format("old"), encoding="utf-8")
    write(Block("page.md", "one", "5°"), tmp_path)
    assert (tmp_path / "page.md").read_text(encoding="utf-8") == page.format("5°")


@pytest.mark.parametrize("page", ["no mark", "<!-- figures: one -->\nprose\n<!-- figures: two -->\n<!-- end -->"])
def test_a_page_without_both_marks_is_left_alone(tmp_path, page):
    (tmp_path / "page.md").write_text(page)
    with pytest.raises(ValueError, match="needs the line"):
        write(Block("page.md", "one", "new"), tmp_path)
    assert (tmp_path / "page.md").read_text() == page


def test_spans_and_coverage_are_not_rounded_into_flattery():
    assert span([31.2, float("nan"), 21.6], " mm") == "22 to 31 mm"
    assert span([2.01, 1.98], "°", 1) == "2.0°"
    assert with_coverage("20 mm", [100, 99.9]) == "20 mm (99%)"


def test_no_page_sends_its_reader_to_a_folder_that_they_lack():
    for page in (ROOT / "README.md", *(ROOT / "docs").glob("*.md")):
        assert not re.search(r"\.\./shared", page.read_text(encoding="utf-8")), page
