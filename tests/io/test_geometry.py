import json
from dataclasses import asdict

import numpy as np
import scans
import SimpleITK as sitk
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.spatial.transform import Rotation

from napari_stmorph.io.geometry import Geometry, pixels
from napari_stmorph.io.writer import write_image
from napari_stmorph.physical.placement import place

quick = settings(max_examples=50, derandomize=True, deadline=None)


def triples(elements):
    return st.tuples(elements, elements, elements)


@st.composite
def images(draw, shortest=2):
    turn = Rotation.from_rotvec(draw(triples(st.floats(-3, 3)))).as_matrix()
    size = draw(triples(st.integers(shortest, 5)).filter(lambda size: max(size) > 1))
    flips, spacing = draw(triples(st.sampled_from([1, -1]))), draw(triples(st.floats(0.1, 9)))
    return scans.grid(size, spacing, turn * flips, draw(st.floats(-99, 99)))


def indices(geometry):
    return np.moveaxis(np.indices(geometry.shape), 0, -1)


@quick
@given(images(shortest=1))
def test_array_indices_lie_where_itk_puts_their_voxels(image):
    geometry = Geometry(**json.loads(json.dumps(asdict(Geometry.of(image)))))
    points = pixels(scans.like(image, scans.world_points(image)))
    np.testing.assert_allclose(geometry.to_world(indices(geometry)), points, atol=1e-9)
    np.testing.assert_allclose(geometry.to_index(points), indices(geometry), atol=1e-9)
    assert scans.same_grid(geometry.image(points, vector=True), image, 0)


@quick
@given(images(), images())
def test_the_placement_alone_is_a_field_of_zero_millimetres(fixed, moving):
    fixed, moving = Geometry.of(fixed), Geometry.of(moving)
    matrix = place(fixed, moving, None, may_prealign=False).matrix
    displacement = indices(fixed) @ (matrix[:3, :3] - np.eye(3)).T + matrix[:3, 3]
    field = fixed.field(np.moveaxis(displacement, -1, 0), moving)
    np.testing.assert_allclose(pixels(field), 0, atol=1e-6)


def test_a_written_image_keeps_its_geometry_and_loses_its_header(tmp_path):
    image = scans.volume_pair()[0]
    image.SetMetaData("0010|0010", "Hidden^Name")
    write_image(image, tmp_path / "scan.nrrd")
    assert b"Hidden" not in (tmp_path / "scan.nrrd").read_bytes()
    assert scans.same_grid(sitk.ReadImage(str(tmp_path / "scan.nrrd")), image)
