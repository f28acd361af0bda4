from tests.faults.fixtures import commands, cube_study, study  # noqa: F401
from tests.storage.s3 import s3_bucket  # noqa: F401
