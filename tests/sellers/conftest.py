from contextlib import closing

import pytest

from tests.sellers.seller import SellerRig
from tests.support.calls import Buyer


@pytest.fixture
async def rig(tmp_path):
    rig = SellerRig(tmp_path / "home")
    with closing(rig.sandbox):
        yield rig


@pytest.fixture
def seller(rig):
    return rig.seller


@pytest.fixture
async def buyer(rig):
    async with rig.serve() as model:
        yield Buyer(model, "made-up")


@pytest.fixture
def shared(rig, tmp_path):
    (folder := tmp_path / "shared").mkdir()
    rig.configure(files={"share": str(folder)})
    return folder
