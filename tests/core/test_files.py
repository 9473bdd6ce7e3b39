"""Files are whole and on disk, and what goes wrong with one names it."""

import errno
import os
import stat
from pathlib import Path

import pytest

import fastmucogarch as fm
from fastmucogarch._cli.main import run
from fastmucogarch._core import files
from fastmucogarch._core.files import atomic_writer, write_text
from platforms import unix_only


@pytest.fixture
def path(tmp_path):
    (tmp_path / "out.csv").write_text("old")
    return tmp_path / "out.csv"


@unix_only
def test_overwriting_a_file_keeps_its_permissions(path):
    path.chmod(0o640)
    write_text(path, "new")
    assert (path.read_text(), stat.S_IMODE(path.stat().st_mode)) == ("new", 0o640)


@unix_only
def test_the_file_is_synced_before_it_is_replaced_and_the_folder_after(path, monkeypatch):
    seen = []

    def fsync(descriptor):
        is_folder = os.path.samestat(os.fstat(descriptor), path.parent.stat())
        seen.append((is_folder, path.read_text()))
        if is_folder:
            raise OSError(errno.EINVAL, "Some file systems cannot")

    monkeypatch.setattr(os, "fsync", fsync)
    write_text(path, "new")
    assert seen == [(False, "old"), (True, "new")]


def test_a_failed_write_names_its_file_and_no_other_error_does(path):
    with pytest.raises(OSError, match=r"No space.*out\.csv'$"), atomic_writer(path):
        raise OSError(errno.ENOSPC, "No space left on device")
    with pytest.raises(FileNotFoundError, match="absent"), atomic_writer(path):
        path.with_name("absent").read_bytes()
    assert [each.read_text() for each in path.parent.iterdir()] == ["old"]


@pytest.mark.parametrize(
    ("winerror", "refusals", "status"), [(5, 2, 0), (32, 2, 0), (5, 99, 1), (None, 1, 2)]
)
def test_a_reader_on_windows_is_waited_for(path, winerror, refusals, status, monkeypatch, capsys):
    attempts, replace = iter(range(99)), Path.replace

    def in_use(source, target):
        if target == path and next(attempts) < refusals:
            error = PermissionError(errno.EACCES, "Access is denied", str(source))
            error.winerror = winerror
            raise error
        return replace(source, target)

    monkeypatch.setattr(Path, "replace", in_use)
    monkeypatch.setattr(files, "_PAUSES", [0.0] * 3)
    assert run(["simulate", "-n", "5", "-o", str(path)]) == status
    assert "out.csv" in capsys.readouterr().err
    assert (path.read_text() == "old") == bool(status)
    assert list(path.parent.iterdir()) == [path]


@pytest.mark.parametrize("depth", [500, 100_000])
def test_deeply_nested_json_is_damage(path, depth, capsys):
    path.write_text('{"B": 1, "C": 1, "A": ' + "[" * depth + "]" * depth + "}")
    with pytest.raises(ValueError, match=r"out\.csv is damaged"):
        fm.load(path)
    assert run(["check", str(path)]) == 2
    assert "out.csv is damaged" in capsys.readouterr().err


@unix_only
@pytest.mark.parametrize("name", ["loop.csv", "loop.csv/inside.csv"])
@pytest.mark.parametrize("command", ["simulate -n 5 -o", "forecast out.csv --state"])
def test_a_loop_of_links_is_bad_input(path, command, name, monkeypatch, capsys):
    monkeypatch.chdir(path.parent)
    Path("loop.csv").symlink_to("loop.csv")
    assert run([*command.split(), name]) == 2
    assert f"{name}: Too many levels of symbolic links" in capsys.readouterr().err
