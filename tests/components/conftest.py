import pytest

from tests.rig.chain import Chain


@pytest.fixture
def chain(tmp_path):
    return Chain(tmp_path)
