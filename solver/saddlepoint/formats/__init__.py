"""Readers of users' files: models here, and data in `uploads`."""

from saddlepoint.formats.models import read, read_model
from saddlepoint.formats.text import TooLarge

__all__ = ["TooLarge", "read", "read_model"]
