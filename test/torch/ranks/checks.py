"""Runs many checks in one job, as loading PyTorch takes longer than any of them."""

import contextlib
import os
import re
import sys
import warnings

import torch

import sealring

DEVICE = torch.device(os.environ.get("SEALRING_TEST_DEVICE", "cpu"))
# Older releases have only the names that newer ones deprecate.
warnings.simplefilter("ignore", FutureWarning)
_checks = []


def check(function):
    _checks.append(function)


def run_checks():
    """The script's arguments, if any, name the checks to run."""
    chosen = [each for each in _checks if each.__name__ in sys.argv[1:] or len(sys.argv) == 1]
    assert chosen
    for each in chosen:
        each()
    print(f"all {len(chosen)} checks passed", flush=True)


def same(actual, expected):
    torch.testing.assert_close(actual, expected, rtol=0, atol=0, check_device=False)


@contextlib.contextmanager
def fails(code, pattern=""):
    try:
        yield
    except sealring.SealringError as error:
        assert error.code == code and re.search(pattern, str(error)), str(error)
    else:
        raise AssertionError(f"nothing failed with {code}")
