from tests.operations.fixtures import cohort

__all__ = ["cohort"]
