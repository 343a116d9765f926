import pytest
from hypothesis import given
from hypothesis import strategies as st

from mtkde import InputError
from mtkde.geo.units import in_unit, parse_length, round_length, write_length

SURVEY_FOOT = 1200 / 3937


@pytest.mark.parametrize(
    ("text", "metres"),
    [
        ("12.5m", 12.5),
        ("2km", 2000),
        ("300ft", 91.44),
        (" 2 KM ", 2000),
        ("100\u00a0m", 100),
        (".5 miles", 804.672),
        ("1e3m", 1000),
    ],
)
def test_lengths_are_read_in_metres(text, metres):
    assert parse_length(text) == pytest.approx(metres, rel=1e-14)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("0.01", "no unit"),
        (100, "no unit"),
        ("0m", "above zero"),
        ("-5m", "above zero"),
        ("0.01deg", "unknown unit"),
        ("1,500m", "point for decimals"),
        ("nanm", "not a length"),
        ("1e999m", "no length on a map"),
        ("", "not a length"),
    ],
)
def test_bad_lengths_are_refused_with_their_cause(text, cause):
    with pytest.raises(InputError, match=cause):
        parse_length(text)


def test_whole_feet_stay_whole_on_a_grid_in_survey_feet():
    assert in_unit(parse_length("300ft"), SURVEY_FOOT) == 300
    assert in_unit(parse_length("100m"), SURVEY_FOOT) == pytest.approx(328.083333)


@given(st.floats(1e-3, 1e6), st.sampled_from([1.0, 0.3048, SURVEY_FOOT, 0.201168]))
def test_a_round_size_is_near_and_survives_being_written(size, unit):
    rounded = round_length(size)
    assert 0.8 < rounded / size < 1.25
    assert in_unit(parse_length(write_length(rounded, unit)), unit) == pytest.approx(rounded, 1e-13)
