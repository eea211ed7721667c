import pytest

from speech import train_gmm


@pytest.fixture(scope="session")
def on_speech(tmp_path_factory):
    """The folder of a model that scores the speech alone."""
    return train_gmm(tmp_path_factory.mktemp("on_speech"), "--speech-only=true")


@pytest.fixture(scope="session")
def leaning(tmp_path_factory):
    """The folder of a model that has learned from the silence too."""
    return train_gmm(tmp_path_factory.mktemp("leaning"))
