"""The largest inputs accepted. Each is checked before the work or the memory is spent."""

MAX_STUDIES = 1_000_000
MAX_SIGN_TEST_STUDIES = 10_000
MAX_MODEL_COLUMNS = 2_000
MAX_MODEL_CELLS = 250_000_000
MAX_PERMUTATIONS = 10_000_000
