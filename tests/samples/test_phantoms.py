import runpy
from pathlib import Path

import numpy as np
import pytest
from PIL import Image

from napari_stmorph.samples.phantoms import IMAGES, SIGNALS, phantom

SAMPLE_DATA = Path(__file__).parents[2] / "sample_data"


@pytest.mark.parametrize("name", [*SIGNALS, *IMAGES])
def test_a_finer_phantom_samples_the_same_pair(name):
    sizes, nodes = ((40, 80), np.s_[:, ::2]) if name in SIGNALS else ((41, 81), np.s_[:, ::2, ::2])
    coarse, fine = (np.array(phantom(name, size)) for size in sizes)
    np.testing.assert_allclose(fine[nodes], coarse, atol=1e-12)
    assert abs(fine[0] - fine[1]).max() > 0.5


def test_an_unknown_phantom_is_refused_with_the_known_names():
    with pytest.raises(ValueError, match="merging_blobs"):
        phantom("teapot")


def test_the_sample_data_are_what_the_generator_writes(tmp_path):
    runpy.run_path(str(SAMPLE_DATA / "generate.py"))["generate"](tmp_path)
    kept = [path for path in SAMPLE_DATA.iterdir() if path.suffix in (".png", ".csv")]
    assert {path.name for path in kept} == {path.name for path in tmp_path.iterdir()}
    for path in kept:
        both = (path, tmp_path / path.name)
        if path.suffix == ".png":  # a value on the edge of a grey level may round either way
            np.testing.assert_allclose(*(np.asarray(Image.open(p), float) for p in both), atol=1)
        else:
            np.testing.assert_allclose(
                *(np.loadtxt(p, delimiter=",", skiprows=1) for p in both), atol=2e-5
            )
