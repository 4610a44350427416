"""The sizes past which input is refused at once."""

FILE_BYTES = 32 * 2**20
POINTS = 250_000  # from all data files; written out in a run folder's scenario, they fit FILE_BYTES
MESSAGE_BYTES = 16 * 2**20
STATES = 64
INPUTS = 32
OUTPUTS = 128
PARAMETERS = 256
CONSTRAINTS = 128
NAME_LENGTH = 100
SEGMENTS = 2000
SAMPLES = 100_000_000
SWEEP_RUNS = 100_000
SECONDS = 1e9  # of any time or duration, so that sums of nanoseconds fit 64 bits
CORRECTED_DELAY = 500  # samples in the latency budget, under feedback
