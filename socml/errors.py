"""The root exception."""


class SocmlError(Exception):
    """Something the user can put right. The message names the file, the place, the cause and the fix."""
