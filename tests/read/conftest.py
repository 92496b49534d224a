import pytest

from tests.read_helpers import Folder


@pytest.fixture
def folder(tmp_path):
    return Folder(tmp_path)
