"""Input past the limits is refused by a process that has too little memory and time to load it."""

import gzip
import subprocess
import sys

import pytest

CAPPED = """
import resource, sys
import bayestars
from bayestars.readers.catalogs import read_table
from bayestars.readers.formats.text import files

load = {"data": bayestars.read, "stars": read_table}[sys.argv[1]]
held = int(open("/proc/self/statm").read().split()[0]) * resource.getpagesize()
resource.setrlimit(resource.RLIMIT_AS, (held + 200_000_000,) * 2)
resource.setrlimit(resource.RLIMIT_CPU, (60, 60))
try:
    load(sys.argv[2])
except bayestars.InputError as error:
    print(error)
"""


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux enforces a cap on memory")
@pytest.mark.parametrize(
    ("role", "header", "row"),
    [
        ("data", b"x,y\n", b"1.5,2.5\n"),
        ("data", b"", b"12345.6,"),
        ("stars", b"x,y\n", b"1.5,2.5\n"),
    ],
    ids=["rows", "one line", "known stars"],
)
def test_text_past_the_limits_is_never_loaded(role, header, row, tmp_path):
    path = tmp_path / "huge.csv.gz"
    path.write_bytes(gzip.compress(header) + 50 * gzip.compress(row * 1_000_000))  # 400 MB
    done = subprocess.run(
        [sys.executable, "-c", CAPPED, role, path], capture_output=True, text=True, check=False
    )
    assert "the limit of" in done.stdout, done.stderr
