from tests.faults.fixtures import commands, cube_study, study  # noqa: F401
