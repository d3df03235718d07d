"""The start of the simulated drive, rendered once, and `viewmap run` on what the tests make of it."""

import itertools

import pytest
from bags import write
from command import Run
from world import World


@pytest.fixture(scope="session")
def world(tmp_path_factory):
    return World(tmp_path_factory.mktemp("world"), "--frames", 70)


@pytest.fixture
def run(tmp_path):
    """Runs on a path, or on a list of records that it first writes as a bag."""
    numbers = itertools.count()

    def start(source, *arguments):
        number = next(numbers)
        if isinstance(source, list):
            source = write(tmp_path / f"bag{number}", source)
        return Run(source, tmp_path / f"out{number}", *arguments)

    return start
