"""Each test that takes `release` runs once for every commit in `releases.RELEASES`."""

import pytest

from tests.release.releases import RELEASES, MissingRelease, export


@pytest.fixture(scope="session")
def releases(tmp_path_factory):
    try:
        return {each: export(each, tmp_path_factory.mktemp(f"{each[:7]}-")) for each in RELEASES}
    except MissingRelease as error:
        problem = str(error)
    pytest.fail(problem, pytrace=False)


@pytest.fixture(scope="session", params=RELEASES, ids=lambda commit: commit[:7])
def release(releases, request):
    return releases[request.param]


@pytest.fixture(scope="session")
def newest(releases):
    """For slow checks of names and types. The newest release was held to those of all before it."""
    return releases[RELEASES[-1]]
