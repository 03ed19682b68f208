import errno
import shutil

import numpy as np
import pytest

from bittide import InputError, ToolError
from bittide.capture import Words, save

ROWS = np.arange(300).astype([("time", "<i8"), ("data", "<u2"), ("valid", "?")])
NAMES = "file", "x/y", "empty"
TYPES = dict.fromkeys(NAMES, ROWS.dtype)
WORDS = [Words(name, part) for part in np.split(ROWS, [1, 100]) for name in NAMES[:2]]


def test_each_channel_has_its_rows_under_its_name(tmp_path):
    save(WORDS, TYPES, tmp_path / "a.npz")
    with np.load(tmp_path / "a.npz") as file:
        assert [file[name].tolist() for name in NAMES] == [ROWS.tolist(), ROWS.tolist(), []]
    assert len(list(tmp_path.iterdir())) == 1


@pytest.mark.parametrize(
    "error", [KeyboardInterrupt(), OSError(errno.ENOSPC, "No space")], ids=repr
)
def test_the_words_stay_if_the_file_cannot_be_finished(tmp_path, monkeypatch, error):
    def fail(*_):
        raise error

    (tmp_path / "a.npz").write_text("old")
    monkeypatch.setattr(shutil, "copyfileobj", fail)
    with pytest.raises(ToolError) as raised:
        save(WORDS, TYPES, tmp_path / "a.npz")
    (folder,) = tmp_path.glob("a.npz-*")
    assert str(folder) in str(raised.value) and (tmp_path / "a.npz").read_text() == "old"
    assert np.load(folder / "1.npy").tolist() == ROWS.tolist()


def test_names_that_numpy_would_confuse_are_refused(tmp_path):
    with pytest.raises(InputError, match="Rename"):
        save([], dict.fromkeys(("a", "a.npy"), ROWS.dtype), tmp_path / "a.npz")
