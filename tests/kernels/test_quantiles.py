import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from napari_stmorph.kernels.quantiles import window_quantiles


@given(st.integers(0, 999), st.floats(0, 1), st.sampled_from([2, 1000]))
def test_window_quantiles_are_those_of_a_sort_without_the_gaps(seed, share, levels):
    random = np.random.default_rng(seed)
    values = random.integers(levels, size=(5, 6, 7)).astype(np.float32)
    values[random.random(values.shape) < 0.3] = np.nan
    bounds = [np.sort(random.integers(size + 1, size=(3, 2))) for size in values.shape]
    out = np.empty((3, 3, 3), np.float32)
    window_quantiles(values, *bounds, share, 2, out)
    for index in np.ndindex(out.shape):
        window = values[tuple(slice(*along[k]) for along, k in zip(bounds, index, strict=True))]
        kept = np.sort(window[~np.isnan(window)])
        expected = kept[int(share * (len(kept) - 1))] if len(kept) >= 2 else np.nan
        np.testing.assert_equal(out[index], expected)
