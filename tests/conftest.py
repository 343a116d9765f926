import os
from pathlib import Path

import pytest
from hypothesis import settings

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def data_dir():
    """The folder of real data sets."""
    folder = os.environ.get("MTKDE_DATA")
    if not folder:
        pytest.skip("MTKDE_DATA does not name a folder of real data sets")
    return Path(folder).resolve()
