"""The path under which release 0.1 had `assess.tape`."""

from assess.tape import *  # noqa: F403
