from contextlib import closing

import pytest

from tests.deploy.blank_machine import BlankMachine


@pytest.fixture
def pi(tmp_path):
    with closing(BlankMachine(tmp_path)) as machine:
        yield machine
