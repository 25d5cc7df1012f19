import pytest

from tests.released.versions import RELEASED, extract


@pytest.fixture(scope="session", params=RELEASED)
def released_source(request, tmp_path_factory):
    return extract(request.param, tmp_path_factory.mktemp("release"))
