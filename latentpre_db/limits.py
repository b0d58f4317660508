"""The stated limits. Past one, a run is refused with a message that names it. docs/reference/limits.md lists them."""

MIN_ROWS = 30
MAX_ROLE_COLUMNS = 200
MAX_TABLE_COLUMNS = 1000
MAX_LABEL_CLASSES = 50
MAX_SENSITIVE_GROUPS = 1000
MAX_PROBABILITIES = 10
# Beyond this ratio, the smallest weights would be lost in the rounding.
MAX_WEIGHT_RATIO = 100_000
MAX_PERIODS = 240
MAX_LATENT_STATES = 64
MAX_POLICY_BYTES = 1_000_000
MAX_BINS = 1000
MAX_COPIES = 1000
MAX_CONDITIONING = 5
MAX_PARAMETERS = 40_000_000
MAX_ROW_CHARACTERS = 10_000_000
