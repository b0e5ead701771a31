"""What passes a limit is refused in one line, by a process with little memory and time."""

import bz2
import gzip
import io
import lzma
import resource
import sys
import zipfile

import numpy as np
import pytest

from support.commands import call

HEADER = b"ra,dec,phot_g_mean_mag,parallax,parallax_error\n"
BLOCK = b"0" * 2**24
LAUGHS = "a0: &a0 [1, 1]\n" + "".join(
    f"a{i + 1}: &a{i + 1} [{', '.join([f'*a{i}'] * 9)}]\n" for i in range(9)
)
CONFIGS = {
    "nested over 50 deep": "a: " + "[" * 5000 + "]" * 5000,
    "once its aliases are written out": LAUGHS,
    "over 200,000 values": "model: &a {components: *a}",
    "over 1 MB": "#" * 2_000_000,
    "must be at most 10000": "inference: {fast: {walkers: 100000000}}",
    "steps times walkers": "inference: {paper: {steps: 100000000}}",
}


def zip_of_zeros():
    with zipfile.ZipFile(buffer := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("stars.csv", BLOCK * 3)
    return buffer.getvalue()


def long_line():
    digits = np.random.default_rng(1).integers(48, 58, 2**21, dtype=np.uint8).tobytes()
    return gzip.compress(HEADER) + gzip.compress(digits, 1) * 20


# Streams can be joined end to end, so these unpack to 3 GB.
FILES = {
    "gzip": (lambda: gzip.compress(HEADER) + gzip.compress(BLOCK) * 180, "the limit"),
    "bzip2": (lambda: bz2.compress(b"SIMPLE  =") + bz2.compress(BLOCK) * 180, "200 times"),
    "xz": (lambda: lzma.compress(b"PAR1") + lzma.compress(BLOCK, preset=0) * 180, "200 times"),
    "zip": (zip_of_zeros, "200 times"),
    "one long line": (long_line, "line 2 is over a million characters"),
}


def refusal(folder, *options):
    def cap():
        resource.setrlimit(resource.RLIMIT_DATA, (2**30, 2**30))
        resource.setrlimit(resource.RLIMIT_CPU, (20, 20))

    command = [sys.executable, "-m", "vertrace", "check", "stars", *options]
    done = call(command, folder, check=False, preexec_fn=cap)
    assert (done.returncode, done.stderr.count("\n")) == (2, 1), done.stderr
    return done.stderr


@pytest.mark.slow
@pytest.mark.parametrize("message", CONFIGS)
def test_a_config(message, tmp_path):
    (tmp_path / "big.yaml").write_text(CONFIGS[message])
    assert message in refusal(tmp_path, "--config", "big.yaml")


@pytest.mark.slow
@pytest.mark.parametrize("kind", FILES)
def test_a_file(kind, tmp_path):
    make, message = FILES[kind]
    (tmp_path / "stars").write_bytes(make())
    assert message in refusal(tmp_path)
