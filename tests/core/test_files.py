import pytest

import xhydropost as xp
from xhydropost.core.files import replacing


def test_a_failed_write_leaves_the_good_file(tmp_path):
    target = tmp_path / "out.csv"
    target.write_text("good")
    with pytest.raises(KeyboardInterrupt), replacing(target) as scratch:
        scratch.write_text("half")
        raise KeyboardInterrupt
    assert target.read_text() == "good"
    assert list(tmp_path.iterdir()) == [target]


def test_a_folder_is_not_replaced(tmp_path):
    with pytest.raises(xp.InputError, match="folder"), replacing(tmp_path):
        pass
