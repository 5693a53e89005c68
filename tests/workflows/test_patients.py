import pytest

from napari_stmorph.workflows.patients import read_patients


def patients(root, *files):
    for name in files:
        (root / name).parent.mkdir(parents=True, exist_ok=True)
        (root / name).touch()
    entries, warnings = read_patients(root)
    return {
        entry.id: entry.visits[0][0].relative_to(root).as_posix() for entry in entries
    }, warnings


def test_each_folder_of_scans_is_a_patient(tmp_path):
    files = [
        "a_2021-01-01/0.nii",
        "b_2021-05-05/x/0.nii",
        "code/run.py",
        "out/summary.csv",
        "out/a/w.nii",
    ]
    found, (warning,) = patients(tmp_path, *files)
    assert found == {"a": "a_2021-01-01", "b": "b_2021-05-05"}
    assert warning.endswith("code.")


def test_an_archives_wrapping_is_passed_through(tmp_path):
    files = [f"Liver/{name}/0{k}-13-2001-NA-1234{k}/a.nii" for name in "AB" for k in (1, 2)]
    assert patients(tmp_path, *files)[0] == {"A": "Liver/A", "B": "Liver/B"}


def test_one_patients_visits_are_not_taken_for_patients(tmp_path):
    assert patients(tmp_path, "baseline/a.nii", "fu1/a.nii")[0] == {tmp_path.name: "."}


def test_a_folder_without_patients_says_what_is_taken(tmp_path):
    with pytest.raises(ValueError, match="one folder for each patient"):
        patients(tmp_path, "a.nii")
