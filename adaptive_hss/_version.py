"""The version, in a module that the lowest layers and the build can read."""

__version__ = "0.1.0"
