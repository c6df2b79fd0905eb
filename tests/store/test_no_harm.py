"""Under a name that simband chose, it touches only its own files, inside their folder."""

import os
import stat
import sys
from pathlib import Path

import h5py
import pytest
from support import refuse, snapshot, succeed

only_posix = pytest.mark.skipif(sys.platform == "win32", reason="links and modes differ there")
EXPORT = "export", "--format", "csv", "--format", "mat", "--format", "tex"


@pytest.fixture
def swept(study):
    succeed("sweep")
    Path("private.txt").write_text("PRIVATE-TEXT")


@pytest.mark.parametrize("name", ["tiny.mat", "tiny.csv", "tiny-users.csv", "tiny.tex", "tiny.png"])
def test_a_users_file_is_left_alone_and_nothing_is_written(swept, name):
    Path("results", name).write_text("sample,mine\n")
    before = snapshot(".")
    assert "was not written by simband" in refuse(*(["plot"] if name.endswith("png") else EXPORT))
    assert snapshot(".") == before


def test_a_file_that_the_user_names_is_replaced_and_kept(swept):
    Path("mine.mat").write_text("mine")
    assert "previous" in succeed("export", "--out", "mine.mat").err
    assert Path("previous/mine-1.mat").read_text() == "mine"


def test_our_own_outputs_are_replaced_without_a_word(study):
    for power in 1, 2:
        options = "--set", f"system.power={power}", "--set", "system.targets={azimuth: 9}"
        for command in ("sweep",), ("solve", "--method", "gd"), ("train", "--outer", 1):
            assert not succeed(*command, *options).err
        for command in EXPORT, (*EXPORT, "solution.h5"), ("export", "model.h5"), ("plot",):
            assert not succeed(*command).err


@only_posix
@pytest.mark.parametrize(
    ("link", "command"),
    [
        ("tiny.pdf", "plot"),
        ("README.md", "plot"),
        ("tiny.csv", "export"),
        ("tiny.h5", "sweep"),
        (".resume/lock", "sweep"),
        (".resume/tiny.h5", "sweep"),
    ],
)
def test_a_link_out_of_the_folder_is_not_followed(swept, link, command):
    Path("results", link).unlink(missing_ok=True)
    Path("results", link).symlink_to(Path("outside").absolute())
    assert "out of its folder" in refuse(command)
    assert not Path("outside").exists()


@only_posix
@pytest.mark.parametrize("link", ["results/models", "results/previous", "results/.resume"])
def test_a_linked_subfolder_is_not_followed(swept, link):
    Path("outside").mkdir()
    if Path(link).exists():
        Path(link).rename("moved")
    Path(link).symlink_to(Path("outside").absolute())
    assert "out of its folder" in refuse("sweep", "--seed", 1)
    assert not snapshot("outside")


@only_posix
def test_only_a_named_solution_may_be_a_link_out_of_the_folder(study, tmp_path_factory):
    outside = tmp_path_factory.mktemp("outside") / "solution.h5"
    Path("solution.h5").symlink_to(outside)
    assert "out of its folder" in refuse("solve", "--method", "gd")
    succeed("solve", "--method", "gd", "--out", "solution.h5")
    assert outside.exists()


@only_posix
def test_a_replaced_file_and_its_copy_keep_its_permissions(swept):
    os.chmod("results/tiny.h5", 0o600)
    succeed("sweep", "--seed", 1)
    for path in "results/tiny.h5", "results/previous/tiny-1.h5":
        assert stat.S_IMODE(os.stat(path).st_mode) == 0o600


def external_storage(file):
    file.create_dataset("extra", (12,), "u1", external=[(os.path.abspath("private.txt"), 0, 12)])


def external_link(file):
    file.create_group("deep")["extra"] = h5py.ExternalLink("other.h5", "/")


def virtual_dataset(file):
    layout = h5py.VirtualLayout((2,), float)
    layout[:] = h5py.VirtualSource("other.h5", "secret", (2,))
    file.create_virtual_dataset("extra", layout)


@pytest.mark.parametrize("add", [external_storage, external_link, virtual_dataset])
@pytest.mark.parametrize("pattern", ["results/tiny.h5", "results/models/*.h5"])
def test_a_file_that_points_to_another_is_refused(swept, add, pattern):
    path = next(Path().glob(pattern))
    with h5py.File(path, "a") as file:
        add(file)
    assert "points to another file" in refuse("export", path)
    assert not path.with_suffix(".mat").exists()
