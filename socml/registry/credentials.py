"""Keeping credentials out of everything that is printed or written."""

import os
import re
from urllib.parse import unquote

SECRET_VARIABLES = ("MLFLOW_TRACKING_PASSWORD", "MLFLOW_TRACKING_TOKEN", "AWS_SECRET_ACCESS_KEY")
LOGIN = re.compile(r"(?<=://)[^\s/]*@")


def without_login(uri: str) -> str:
    """The address alone: no user, password or query."""
    return re.sub(r"^([\w+]+://)?.*@", r"\1", uri).partition("?")[0]


def scrub(text: str) -> str:
    """Text from another program, without the login of any URL or a secret of the environment."""
    secrets = [os.environ.get(name, "") for name in SECRET_VARIABLES]
    if login := re.search(r"://[^:@]*:(.*)@", os.environ.get("MLFLOW_TRACKING_URI", "")):
        secrets += [login[1], unquote(login[1])]
    text = LOGIN.sub("", text)
    for secret in sorted(filter(None, secrets), key=len, reverse=True):
        text = text.replace(secret, "***")
    return text
