import fcntl
import os

import pytest
from hypothesis import Phase, settings

from helpers import SHARED, TINY, run

settings.register_profile(
    "seeded", derandomize=True, max_examples=60, deadline=None, database=None, phases=[Phase.explicit, Phase.generate]
)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def shared():
    if not (SHARED / "reference").is_dir():
        pytest.skip("the reference data is absent; set SPOOFKIT_TEST_DATA to its folder")
    return SHARED


@pytest.fixture(scope="session")
def tiny_run(tmp_path_factory):
    """The work folder of one undisturbed run, shared by all test processes. Do not change it."""
    base = tmp_path_factory.getbasetemp()
    base = base.parent if "PYTEST_XDIST_WORKER" in os.environ else base
    with open(base / "tiny.lock", "w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        if not (base / "tiny/exp/report.html").exists():
            run("./run.sh", "--work", base / "tiny", *TINY)
    return base / "tiny"


@pytest.fixture
def recipe_copy(tmp_path):
    """A recipe folder whose cmd.sh and conf/ a test may edit."""
    run("spoofkit", "init", tmp_path / "recipe")
    return tmp_path / "recipe"


@pytest.fixture(scope="session")
def mirror(shared, tmp_path_factory):
    """The variables under which `pretrained:NAME` comes from the reference data."""
    folder = tmp_path_factory.mktemp("mirror")
    for path in (path for pattern in ("*.pt", "*.pth", "*.ckpt") for path in shared.glob(f"reference/*/{pattern}")):
        (folder / path.name).symlink_to(path)
    return {"SPOOFKIT_MIRROR": str(folder), "SPOOFKIT_CACHE": str(tmp_path_factory.mktemp("cache"))}


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    items.sort(key=lambda item: item.path.stem != "test_tutorials")  # the longest must not be the last to start
    for item in items:
        is_pipeline = item.path.parent.name == "recipe" and item.path.stem != "test_layout"
        if is_pipeline or item.path.stem == "test_clusters":
            item.add_marker(pytest.mark.slow)
