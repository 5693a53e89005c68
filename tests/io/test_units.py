import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

from napari_stmorph.io.units import millimetres, rescaled


@pytest.mark.parametrize(
    ("words", "length"),
    [
        (["mm", "Millimeters", "millimetre"], 1),
        (["\N{MICRO SIGN}m", "\N{GREEK SMALL LETTER MU}m", "um", "micrometer", "microns"], 1e-3),
        (["\N{ANGSTROM SIGN}", "\\u00C5", "Angstroms"], 1e-7),
        (["inches", "in"], 25.4),
        (["m", "metres"], 1000),
        (["pixel", "pixels", "ms", "s", "", None, "ppm"], None),
    ],
)
def test_a_unit_is_known_by_any_of_its_spellings(words, length):
    assert {millimetres(word) for word in words} == {length}


@settings(max_examples=150, derandomize=True, deadline=None)
@given(
    arrays(st.sampled_from(["u1", "i1", "u2", "i2", ">i2", "u4", "i4"]), (2, 3)),
    st.lists(st.sampled_from([1, -1, 2, 300, 0.5]), min_size=2, max_size=2),
    st.lists(st.sampled_from([0, -1024, -32768, 70000, 0.25]), min_size=2, max_size=2),
)
def test_a_rescale_never_wraps_round(stored, slopes, intercepts):
    exact = stored * np.array(slopes, float)[:, None] + np.array(intercepts)[:, None]
    np.testing.assert_allclose(rescaled(stored.copy(), slopes, intercepts), exact, 2e-7, 1e-2)


def test_hounsfield_units_take_no_more_memory_than_the_stored_values():
    stored = np.array([[0, 4095]], np.uint16)
    values = rescaled(stored, 1, -1024)
    assert values.tolist() == [[-1024, 3071]]
    assert np.shares_memory(values, stored)
