import html

import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st
from markdown_it import MarkdownIt

from sblnet.core.files import atomic, final_name
from sblnet.core.text import csv_text, markdown_text, short_name

COMMONMARK = MarkdownIt("commonmark").enable(["table", "strikethrough"])


@given(st.lists(st.sampled_from([*"\\`*_[]()<>!#|~&;=-+. a1é", "&amp;", "<b>", "__"])).map("".join))
@example("_a_ **b** [c](d) `e` <f> a_b_c x\\|y #")
@settings(max_examples=100)
def test_a_markdown_parser_gives_the_text_back(text):
    escaped = markdown_text(text)
    page = COMMONMARK.render(f"## {escaped}\n\n| {escaped} |\n| --- |")
    plain = html.escape(text.strip(), quote=False)
    assert f"<h2>{plain}</h2>" in page
    assert f"<th>{plain}</th>" in page


@pytest.mark.parametrize(
    ("text", "cell"),
    [("=1+1", "'=1+1"), ("-3 dB", "'-3 dB"), ("\t@x", "'\t@x"), ("a;=b", "a;'=b"), ("-3", "-3")],
)
def test_no_cell_starts_a_formula(text, cell):
    assert csv_text(text) == cell


def test_long_names_fit_a_file_and_stay_apart(tmp_path):
    names = {short_name("é" * 300 + end) for end in "ab"}
    assert [len(name.encode()) <= 200 for name in names] == [True, True]
    longest = tmp_path / ("x" * 251 + ".npy")
    with atomic(longest) as scratch:
        scratch.write_text(final_name(scratch))
    assert longest.read_text() == longest.name
