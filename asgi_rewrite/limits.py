"""Every fixed limit. docs/limits.md says what happens past each."""

URL_BYTES = 16_380  # twice Apache's request line, which is as far as mod_rewrite lets a URL grow
QUERY_BYTES = 65_536
EXPANSION_BYTES = 1 << 20
ROUNDS = 32_000  # [N]
RESTARTS = 10  # the default of LimitInternalRecursion
LOOK_AHEAD_DEPTH = 10
AWAITED_LOOKUPS = 1_000

# A request may hold the event loop for GRACE of wall time, and then for BUDGET of CPU time.
# Counting CPU time means that a busy machine fails no honest request.
GRACE_SECONDS = 0.005
BUDGET_SECONDS = 0.05

NESTING = 40  # sections, includes, groups in a pattern, look-ups in a template, brackets in an expression
FILE_BYTES = 64 << 20
MAP_FILE_BYTES = 1 << 30
INCLUDED_FILES = 20_000
MACRO_LINES = 200_000  # all that Use brings in
LINE_BYTES = 1 << 20
PATTERN_BYTES = 65_536

REMEMBERED_HOSTS = 1024  # the client chooses them
REMEMBERED_LOGINS = 4096  # right ones, and as many wrong ones
HASHING_THREADS = 4

RECHECK_SECONDS = 1.0  # how stale our view of a followed file may be

TABLE_BYTES = 512 << 20  # a workbook's too, unpacked
TABLE_PACKING = 100  # how many times its size a workbook may unpack to; real ones reach about 20
TABLE_PIECE_BYTES = 2 << 20  # of a workbook's XML at once: a row, or the list of sheets and names
TABLE_ROWS = 5_000_000
TABLE_COLUMNS = 100  # those further right are not read
