import os
import signal
import subprocess
import sys
import time
from dataclasses import fields

import pytest
import scans

from napari_stmorph import __version__
from napari_stmorph.cli.main import COMMANDS, build_parser, main
from napari_stmorph.inputs.options import Options

posix_only = pytest.mark.skipif(os.name != "posix", reason="needs signals and pseudo-terminals")


def command(*words, before="", after=""):
    """A new process that runs `stmorph`, with Python statements before and after."""
    script = (
        f"import sys\n{before}\nfrom napari_stmorph.cli.main import main\n"
        f"try: sys.exit(main())\nfinally: {after or 'pass'}"
    )
    return [sys.executable, "-c", script, *map(str, words)]


def run(*words, **statements):
    return subprocess.run(command(*words, **statements), capture_output=True, text=True)


@pytest.fixture
def registering(tmp_path):
    fixed, moving = scans.slice_pair()
    paths = scans.write(fixed, tmp_path / "a.mha"), scans.write(moving, tmp_path / "b.mha")
    return ["register", *map(str, paths), "-o", str(tmp_path / "out")]


def test_help_loads_no_heavy_library():
    done = run("--help", after="print(*sys.modules)")
    assert done.returncode == 0
    assert "later scan" in done.stdout
    loaded = set(done.stdout.splitlines()[-1].split())
    assert not {"numba", "scipy", "SimpleITK", "matplotlib", "napari"} & loaded


@pytest.mark.parametrize("words", [["--version"], *([name, "--help"] for name in COMMANDS)])
def test_help_and_version_succeed(words, capsys):
    with pytest.raises(SystemExit, match="0"):
        main(words)
    assert (__version__ if len(words) == 1 else f"stmorph {words[0]}") in capsys.readouterr().out


def test_every_option_is_a_flag_with_the_same_default():
    arguments = build_parser().parse_args(["register", "a", "b", "-o", "c"])
    for option in fields(Options):
        assert getattr(arguments, option.name) == option.default


def test_a_bad_file_gives_one_line_without_loading_numba(registering, tmp_path):
    (tmp_path / "b.mha").write_bytes((tmp_path / "b.mha").read_bytes()[:-9])  # ITK prints on this
    done = run(*registering, after="print('numba' in sys.modules)")
    assert (done.returncode, done.stdout) == (2, "False\n")
    (line,) = done.stderr.splitlines()
    assert line.startswith(f"stmorph: error: {tmp_path / 'b.mha'} is truncated")


def test_a_traceback_is_there_on_request(tmp_path):
    with pytest.raises(FileNotFoundError):
        main(["--traceback", "register", "missing", "missing", "-o", str(tmp_path)])


def test_a_warm_run_compiles_nothing_and_draws_no_bar_into_a_pipe(registering):
    assert main(registering) == 0
    done = run(*registering, "--overwrite")
    assert (done.returncode, done.stderr) == (0, "")  # compiling is announced there
    assert "rms difference" in done.stdout


@posix_only
def test_a_terminal_gets_a_progress_bar(registering):
    import termios

    ours, theirs = os.openpty()
    termios.tcsetwinsize(theirs, (24, 80))
    subprocess.run(command(*registering), stderr=theirs, check=True)
    assert b"Registering 100%" in os.read(ours, 1 << 16)
    os.close(ours)
    os.close(theirs)


def test_the_bar_is_not_full_until_the_files_are_in_place(registering, tmp_path, monkeypatch):
    from tqdm import tqdm

    shown, update = [], tqdm.update

    def watched(bar, step):
        update(bar, step)
        shown.append((bar.n, (tmp_path / "out" / "report.html").exists()))

    monkeypatch.setattr(tqdm, "update", watched)
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    assert main(registering) == 0
    assert shown == sorted(shown)
    assert shown[-1] == (1, True)
    assert len({done for done, is_written in shown if 0.5 < done < 1 and not is_written}) > 5
    assert (1, False) not in shown


@posix_only
@pytest.mark.parametrize("function", ["running.register", "outputs.write_table"])
def test_ctrl_c_ends_a_call_that_never_returns_and_leaves_no_file(registering, tmp_path, function):
    stall = (
        "import hashlib, signal\n"
        "from napari_stmorph.workflows import outputs, running\n"
        "signal.signal(signal.SIGINT, signal.default_int_handler)\n"
        "def stall(*_, **__):\n"
        "    print('busy', flush=True)\n"
        "    hashlib.pbkdf2_hmac('sha512', b'a', b'b', 2**31 - 1)\n"
        f"{function} = stall"
    )
    words = command(*registering, "--quiet", before=stall)
    with subprocess.Popen(words, stdout=subprocess.PIPE) as process:
        try:
            assert process.stdout.readline() == b"busy\n"
            time.sleep(0.1)
            process.send_signal(signal.SIGINT)
            assert process.wait(60) == 130
        finally:
            process.kill()
    assert list(tmp_path.glob("out/*")) == []


def test_a_damaged_result_is_refused_without_loading_numba(registering, tmp_path):
    scan, carried = registering[1], str(tmp_path / "carried.nii")
    done = run("apply", scan, scan, "-o", carried, after="print('numba' in sys.modules)")
    assert (done.returncode, done.stdout) == (2, "False\n")
    assert "is damaged" in done.stderr


@posix_only
def test_a_full_disk_gives_one_line_and_leaves_no_file(registering, tmp_path):
    assert main([*registering, "--quiet"]) == 0  # compiles, while there is room for the cache
    limit = "import resource; resource.setrlimit(resource.RLIMIT_FSIZE, (8000, 8000))"
    for kind in ("transform", "displacement"):
        done = run(
            "export", tmp_path / "out", "-o", tmp_path / kind, "--outputs", kind, before=limit
        )
        (line,) = done.stderr.splitlines()
        assert (done.returncode, "no room" in line) == (2, True)
        assert not (tmp_path / kind).exists()
