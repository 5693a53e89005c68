import hashlib
import zipfile

import pytest
import scans
import SimpleITK as sitk

from napari_stmorph import register_series
from napari_stmorph.cli.main import main
from napari_stmorph.io.patients import DIFFERENT_PATIENTS, PATIENT_KEY
from napari_stmorph.sitk import read, register

IDS = ("SECRET4711", "OTHER0815")


def visits(folder, ids):
    slices = scans.pair(scans.grid((32, 32, 1), (2, 2, 5)))
    return [
        scans.save(scans.slice_datasets(image, PatientID=patient), folder / f"visit{number}")
        for number, (image, patient) in enumerate(zip(slices, ids, strict=True))
    ]


def test_different_patients_give_a_warning_from_a_script_and_in_a_series(tmp_path):
    paths = visits(tmp_path, IDS)
    assert register(*paths).warnings == (DIFFERENT_PATIENTS,)
    assert any(DIFFERENT_PATIENTS in warning for warning in register_series(paths).warnings)
    by_itk = sitk.ReadImage(next(paths[0].iterdir()))
    assert DIFFERENT_PATIENTS in register(by_itk, read(paths[1], slice_index=0)).warnings


@pytest.mark.parametrize("ids", [("A1", "A1 "), ("A1", "")])
def test_one_patient_or_a_blank_id_gives_no_warning(tmp_path, ids):
    assert not register(*visits(tmp_path, ids)).warnings


def test_a_mark_from_another_process_is_not_taken_for_another_patient(tmp_path):
    later, earlier = map(read, visits(tmp_path, IDS))
    earlier.SetMetaData(PATIENT_KEY, "0123456789abcdef")
    assert not register(later, earlier).warnings


def test_the_command_warns_and_writes_no_trace_of_either_id(tmp_path, capsys):
    paths = visits(tmp_path, IDS)
    assert main(["register", *map(str, paths), "-o", str(tmp_path / "out")]) == 0
    said = "".join(capsys.readouterr())
    assert DIFFERENT_PATIENTS in said
    contents = [said.encode(), *(path.read_bytes() for path in (tmp_path / "out").iterdir())]
    with zipfile.ZipFile(tmp_path / "out/result.stmorph") as result:
        contents += map(result.read, result.namelist())
    traces = [*IDS, *(read(path).GetMetaData(PATIENT_KEY) for path in paths)]
    traces += [
        hashlib.new(how, i.encode()).hexdigest()[:12] for how in ("md5", "sha256") for i in IDS
    ]
    assert not [trace for trace in traces for content in contents if trace.encode() in content]
