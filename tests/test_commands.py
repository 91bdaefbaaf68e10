import matplotlib.image
from course_runner import NOTEBOOKS
from helpers import ROOT

from rmpc_core.__main__ import main


def test_reproduce_writes_seven_figures_and_judges_the_claims(tmp_path, capsys):
    folder = tmp_path / "new" / "figures"
    assert main(["reproduce", str(folder)]) == 0
    printed = capsys.readouterr().out
    assert "here: never / 7.6 s / 18.1 s" in printed
    assert printed.count("[reproduced]") == 11
    assert printed.count("[NOT reproduced]") == 5
    names = sorted(path.name for path in folder.iterdir())
    assert names == sorted(path.name for path in (ROOT / "figures").glob("*.png"))
    assert len(names) == 7
    assert all(matplotlib.image.imread(folder / name).std() > 0.05 for name in names)


def test_notebooks_restores_what_is_missing_and_keeps_what_was_edited(tmp_path, capsys):
    assert main(["notebooks", str(tmp_path)]) == 0
    edited, deleted = (tmp_path / path.name for path in NOTEBOOKS[:2])
    edited.write_text("my work")
    deleted.unlink()
    assert main(["notebooks", str(tmp_path)]) == 0
    assert edited.read_text() == "my work"
    assert f"Kept {edited}: it differs" in capsys.readouterr().out
    assert all((tmp_path / path.name).read_bytes() == path.read_bytes() for path in NOTEBOOKS[1:])


def test_a_file_in_place_of_the_folder_is_reported(tmp_path, capsys):
    taken = tmp_path / "taken"
    taken.write_text("mine")
    for command in ("reproduce", "notebooks"):
        assert main([command, str(taken)]) == 1
        assert "taken" in capsys.readouterr().err
    assert taken.read_text() == "mine"
