from tests.faults.fixtures import commands, study  # noqa: F401
