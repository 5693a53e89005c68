"""Scans with a known answer, and the files that users bring them in."""

import numpy as np
import pydicom
import SimpleITK as sitk
from pydicom import uid
from scipy.spatial.transform import Rotation

CENTRE = np.array([31.0, -17.0, 52.0])
RADIUS = 24.0  # of the anatomy, in mm
PATIENT = {"PatientName": "Hidden^Name", "PatientID": "SECRET4711", "StudyDate": "19870605"}
OBLIQUE = Rotation.from_euler("xyz", [25, -35, 50], degrees=True).as_matrix()


def anatomy(points):
    """Smooth texture inside a ball, at `(..., 2 or 3)` points in mm, from 0 to about 1000."""
    dimension = points.shape[-1]
    offset = points - CENTRE[:dimension]
    random = np.random.default_rng(3)
    waves = random.normal(size=(dimension, 12))
    waves *= random.uniform(0.2, 0.5, 12) / np.linalg.norm(waves, axis=0)
    texture = np.cos(offset @ waves + random.uniform(0, 6, 12)).sum(axis=-1)
    inside = 0.5 - 0.5 * np.tanh((np.linalg.norm(offset, axis=-1) - RADIUS) / 3)
    return inside * (550 + 450 * np.tanh(texture / 4))


def to_moving(points, normal=None):
    """Where the tissue at these fixed points was. With `normal`, it stays in that plane."""
    dimension = points.shape[-1]
    offset = points - CENTRE[:dimension]
    weight = np.exp(-np.sum(offset**2, axis=-1, keepdims=True) / (2 * 18.0**2))
    move = weight * (np.array([1.8, -1.2, 0.9])[:dimension] - 0.08 * offset)
    return points + (move if normal is None else move - (move @ normal)[..., None] * normal)


def grid(size, spacing, direction=None, shift=0.0):
    """An empty image with its middle at `CENTRE + shift`."""
    dimension = len(size)
    direction = np.eye(dimension) if direction is None else np.asarray(direction, float)
    image = sitk.Image([int(n) for n in size], sitk.sitkFloat32)
    image.SetSpacing([float(step) for step in spacing])
    image.SetDirection(direction.ravel().tolist())
    half = direction @ (np.multiply(np.subtract(size, 1), spacing) / 2)
    image.SetOrigin((CENTRE[:dimension] + shift - half).tolist())
    return image


def world_points(image):
    """The place of every voxel, by ITK's own arithmetic."""
    source = sitk.PhysicalPointImageSource()
    source.SetReferenceImage(image)
    source.SetOutputPixelType(sitk.sitkVectorFloat64)
    return array(source.Execute())


def array(image):
    return sitk.GetArrayFromImage(image)


def like(image, values):
    filled = sitk.GetImageFromArray(values, isVector=values.ndim > image.GetDimension())
    filled.CopyInformation(image)
    return filled


def earlier(image):
    return like(image, anatomy(world_points(image)).astype(np.float32))


def later(image):
    thin = [axis for axis, length in enumerate(image.GetSize()) if length == 1]
    normal = np.reshape(image.GetDirection(), (3, 3))[:, thin[0]] if thin else None
    return like(image, anatomy(to_moving(world_points(image), normal)).astype(np.float32))


def pair(image):
    """Fixed and moving on one grid, in whole numbers so that every format holds them exactly."""
    return tuple(like(image, array(scan(image)).round()) for scan in (later, earlier))


def slice_pair():
    return pair(grid((56, 48), (1.25, 1.25)))


def volume_pair():
    return pair(grid((28, 24, 12), (2.5, 2.5, 5.0), OBLIQUE))


def landmarks(dimension, count=12):
    return CENTRE[:dimension] + np.random.default_rng(1).uniform(-9, 9, (count, dimension))


def same_grid(one, other, tolerance=1e-3):
    return one.GetSize() == other.GetSize() and np.allclose(
        world_points(one), world_points(other), rtol=0, atol=tolerance
    )


def write(image, path):
    sitk.WriteImage(image, str(path))
    return path


def dataset(values, kind=uid.MRImageStorage, photometric="MONOCHROME2", bits=16, **elements):
    data = pydicom.Dataset()
    data.SOPClassUID, data.Modality = kind, "MR"
    data.set_pixel_data(values, photometric, bits)
    data.update({**PATIENT, "SeriesInstanceUID": "1.2.3.1", "SeriesNumber": 1, **elements})
    return data


def plane_elements(image, index):
    direction = np.reshape(image.GetDirection(), (3, 3))
    return {
        "ImagePositionPatient": rounded(image.TransformIndexToPhysicalPoint((0, 0, index))),
        "ImageOrientationPatient": rounded(direction.T[:2].ravel()),
        "PixelSpacing": rounded(image.GetSpacing()[1::-1]),
    }


def rounded(numbers):
    return [f"{number:.6f}" for number in numbers]


def slice_datasets(image, **elements):
    return [
        dataset(plane.astype(np.uint16), **{**plane_elements(image, index), **elements})
        for index, plane in enumerate(array(image))
    ]


def save(datasets, folder, suffix=".dcm"):
    """Write the files under names, and with instance numbers, that are in no useful order."""
    folder.mkdir(parents=True, exist_ok=True)
    first = len(list(folder.iterdir()))
    numbers = first + np.random.default_rng(0).permutation(len(datasets))
    for data, number in zip(datasets, numbers, strict=True):
        data.InstanceNumber = int(number)
        data.save_as(folder / f"IM{number:04}{suffix}", enforce_file_format=True)
    return folder


def compressed(data, method, scratch):
    """The same slice as RLE, by pydicom, or as JPEG (lossless) or JPEG2000, by GDCM."""
    if method == "RLE":
        data.compress(uid.RLELossless)
        return data
    image = sitk.GetImageFromArray(data.pixel_array)
    sitk.WriteImage(image, str(scratch / "coded.dcm"), useCompression=True, compressor=method)
    coded = pydicom.dcmread(scratch / "coded.dcm")
    assert coded.file_meta.TransferSyntaxUID.is_compressed
    data.file_meta.TransferSyntaxUID = coded.file_meta.TransferSyntaxUID
    data["PixelData"] = coded["PixelData"]
    return data


def item(**elements):
    item = pydicom.Dataset()
    item.update(elements)
    return [item]


def enhanced(phases, path):
    """One enhanced MR file whose frames are shuffled, and each rescaled in its own way."""
    places = [(time, z) for time in range(len(phases)) for z in range(phases[0].GetDepth())]
    planes, groups = [], []
    for time, z in np.random.default_rng(2).permutation(places).tolist():
        slope, intercept = 1 / (1 + z % 4), -z
        planes.append((array(phases[time])[z] - intercept) / slope)
        position = plane_elements(phases[time], z)["ImagePositionPatient"]
        rescale = item(RescaleSlope=f"{slope:.12f}", RescaleIntercept=intercept)
        groups += item(
            PlanePositionSequence=item(ImagePositionPatient=position),
            PixelValueTransformationSequence=rescale,
            FrameContentSequence=item(TemporalPositionIndex=time + 1),
        )
    plane = plane_elements(phases[0], 0)
    dataset(
        np.round(planes).astype(np.uint16),
        uid.EnhancedMRImageStorage,
        PerFrameFunctionalGroupsSequence=groups,
        SharedFunctionalGroupsSequence=item(
            PlaneOrientationSequence=item(ImageOrientationPatient=plane["ImageOrientationPatient"]),
            PixelMeasuresSequence=item(PixelSpacing=plane["PixelSpacing"]),
        ),
    ).save_as(path, enforce_file_format=True)
    return path


def cine(phases, folder):
    """Each slice has its own trigger times, which overlap those of other slices' other phases."""
    datasets = []
    for time, image in enumerate(phases):
        for z, data in enumerate(slice_datasets(image)):
            data.TriggerTime = 90 + 40 * time + 30 * z
            datasets.append(data)
    return save(datasets, folder)


def nifti_affine(image):
    """From voxel to RAS, as nibabel takes it."""
    affine = np.eye(4)
    affine[:3, :3] = np.reshape(image.GetDirection(), (3, 3)) * image.GetSpacing()
    affine[:3, 3] = image.GetOrigin()
    return np.diag([-1, -1, 1, 1]) @ affine


def nrrd(path, values, *fields):
    """A NRRD with just these fields, as programs other than ITK write it."""
    kind = {"float32": "float", "uint8": "uchar", "int16": "short"}[values.dtype.name]
    sizes = " ".join(map(str, values.shape[::-1]))
    lines = ["NRRD0005", f"type: {kind}", f"dimension: {values.ndim}", f"sizes: {sizes}"]
    lines += ["encoding: raw", "endian: little", *fields, "", ""]
    path.write_bytes("\n".join(lines).encode() + values.tobytes())
    return path


def one_file(path, values, kind=uid.MRImageStorage, **elements):
    elements.setdefault("bits", 8 * values.itemsize)
    dataset(values, kind, **elements).save_as(path, enforce_file_format=True)
    return path


def structure_set(path, structures, space="1.2.9"):
    """`structures` maps each ROI's number to its contours, each `(n, 3)` in mm."""
    data = item(SOPClassUID=uid.RTStructureSetStorage, SOPInstanceUID="1.2.8", **PATIENT)[0]
    data.StructureSetROISequence, data.ROIContourSequence = [], []
    for number, contours in structures.items():
        drawn = [
            item(ContourGeometricType="CLOSED_PLANAR", ContourData=rounded(np.ravel(points)))[0]
            for points in contours
        ]
        data.StructureSetROISequence += item(ROINumber=number, ReferencedFrameOfReferenceUID=space)
        data.ROIContourSequence += item(ReferencedROINumber=number, ContourSequence=drawn)
    data.file_meta = pydicom.dataset.FileMetaDataset()
    data.file_meta.TransferSyntaxUID = uid.ImplicitVRLittleEndian
    data.save_as(path, enforce_file_format=True)
    return path


def box_contours(image, columns, rows, slices):
    """Contours round the voxels of `image` in these three ranges."""
    (left, right), (top, bottom) = ((r.start - 0.5, r.stop - 0.5) for r in (columns, rows))
    corners = [(left, top), (right, top), (right, bottom), (left, bottom)]
    return [
        [image.TransformContinuousIndexToPhysicalPoint((x, y, float(z))) for x, y in corners]
        for z in slices
    ]
