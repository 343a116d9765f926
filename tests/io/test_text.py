import unicodedata

import pytest
from hypothesis import given
from hypothesis import strategies as st

from mtkde.io.text import csv_safe, file_names, printable


def test_file_names_keep_what_they_can():
    labels = ["NA", "007", "THEFT F/AUTO", "a, b", "../up", "CON", "Incêndio", "...", "a_b", "A_B"]
    assert file_names(labels) == [
        "NA",
        "007",
        "THEFT_F_AUTO",
        "a_b_3",
        "up",
        "CON_",
        "Incêndio",
        "group",
        "a_b_2",
        "A_B",
    ]


@given(
    st.lists(
        st.text("aA/\\ _2ıI.:ßé\0\n字", max_size=4) | st.just("é" * 300), max_size=8, unique=True
    )
)
def test_file_names_are_safe_distinct_and_free_of_order(labels):
    stems = file_names(labels)
    assert (
        len({stem.upper() for stem in stems})
        == len({stem.lower() for stem in stems})
        == len(labels)
    )
    assert all(
        0 < len(stem.encode()) < 100 and not set(stem) & set('./\\:*?"<>| \0') for stem in stems
    )
    assert file_names(labels[::-1]) == stems[::-1]


@pytest.mark.parametrize("text", ["=1+1", "+cmd", "-2+3", "@SUM(A1)", "\t=1", " =1", "＝1"])
def test_formulas_are_disarmed(text):
    assert csv_safe(text) == f"'{text}"


@pytest.mark.parametrize("text", ["a=b", "-1.5", "007", ""])
def test_other_text_is_left_alone(text):
    assert csv_safe(text) == text


@given(st.text([*map(chr, range(0xB0)), "\u202e"]))
def test_printable_text_has_no_control_character(text):
    assert all(unicodedata.category(char) != "Cc" and char != "\u202e" for char in printable(text))
