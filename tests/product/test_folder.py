from pathlib import Path

import pytest

from relight.results.folder import MANIFEST, OutputFolder, out_or_fresh
from scenarios.errors import InputError


def write(out, files, overwrite=False):
    with OutputFolder(out, overwrite=overwrite).writing() as folder:
        for name, text in files.items():
            (folder / name).parent.mkdir(exist_ok=True)
            (folder / name).write_text(text)


def contents(folder):
    files = (each for each in folder.rglob("*") if each.is_file() and each.name != MANIFEST)
    return {file.relative_to(folder).as_posix(): file.read_text() for file in files}


def test_earlier_results_are_not_overwritten_unasked(tmp_path):
    write(tmp_path, {"summary.json": "first"})
    with pytest.raises(InputError, match="--overwrite"):
        write(tmp_path, {"summary.json": "second"})
    assert contents(tmp_path) == {"summary.json": "first"}


def test_overwriting_replaces_our_files_and_keeps_all_others(tmp_path):
    write(tmp_path, {"summary.json": "first", "inputs/buses.csv": "first", "old/x.csv": "first"})
    (tmp_path / "report.html").write_text("first")
    (tmp_path / "notes.txt").write_text("mine")
    (tmp_path / "inputs" / "mine.csv").write_text("mine")

    write(tmp_path, {"plan.json": "second"}, overwrite=True)

    assert contents(tmp_path) == {
        "plan.json": "second",
        "notes.txt": "mine",
        "inputs/mine.csv": "mine",
    }
    assert not (tmp_path / "old").exists()


def test_a_users_file_with_the_name_of_a_result_is_set_aside(tmp_path, caplog):
    write(tmp_path, {"plan.json": "first"})
    (tmp_path / "buses.csv").write_text("mine")

    write(tmp_path, {"buses.csv": "second"}, overwrite=True)

    assert contents(tmp_path) == {"buses.csv": "second", "buses-2.csv": "mine"}
    assert "buses-2.csv" in caplog.text


def test_a_folder_of_the_users_is_refused_even_with_overwrite(tmp_path):
    (tmp_path / "buses.csv").write_text("my network")
    with pytest.raises(InputError, match="did not write"):
        OutputFolder(tmp_path, overwrite=True)


def test_a_failure_while_writing_leaves_the_earlier_results(tmp_path):
    write(tmp_path, {"summary.json": "first"})
    with pytest.raises(OSError), OutputFolder(tmp_path, overwrite=True).writing() as folder:
        (folder / "summary.json").write_text("half")
        raise OSError("disk full")
    assert contents(tmp_path) == {"summary.json": "first"}


def test_the_list_of_our_files_cannot_reach_outside_the_folder(tmp_path):
    outside = tmp_path / "thesis.tex"
    outside.write_text("mine")
    write(tmp_path / "out", {"summary.json": "first"})
    (tmp_path / "out" / MANIFEST).write_text(f"../thesis.tex\n{outside}\nsummary.json\n")

    write(tmp_path / "out", {"summary.json": "second"}, overwrite=True)

    assert outside.read_text() == "mine"


@pytest.mark.parametrize(("out", "cause"), [("file", "is a file"), ("file/out", "Cannot write")])
def test_an_impossible_folder_is_refused_before_the_work(tmp_path, out, cause):
    (tmp_path / "file").touch()
    with pytest.raises(InputError, match=cause):
        OutputFolder(tmp_path / out)


def test_the_default_folder_is_always_fresh_and_stays_under_results(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with out_or_fresh(None, "../a grid") as first, out_or_fresh(None, "../a grid") as second:
        assert (first, second) == (Path("results/a-grid"), Path("results/a-grid-2"))
    assert list(tmp_path.iterdir()) == []
