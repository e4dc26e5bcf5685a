"""MAVLink 2 message signing. See https://mavlink.io/en/guide/message_signing.html."""

import hashlib
import re
from datetime import UTC, datetime, timedelta
from typing import Any

from zono_planner.errors import InputError
from zono_planner.formats.text import printable, read_text
from zono_planner.settings.convert import prefixing_errors
from zono_planner.settings.sections import Limits

_EPOCH, _TIMESTAMP_UNIT = datetime(2015, 1, 1, tzinfo=UTC), timedelta(microseconds=10)


def read_key(path: str) -> bytes:
    """Return the 32-byte key from a file that holds either 64 hexadecimal digits or a passphrase.

    A passphrase is hashed with SHA-256, as ground stations do. Error messages omit the secret.
    """
    with prefixing_errors("signing_key_file: "):
        default_size_limits = Limits()
        text = read_text(path, default_size_limits).strip()
        if len(text.splitlines()) != 1:
            raise InputError(
                f"{printable(path)}: must hold one line: the passphrase, or 64 hexadecimal digits"
            )
    if re.fullmatch(r"[0-9a-fA-F]{64}", text):
        return bytes.fromhex(text)
    return hashlib.sha256(text.encode()).digest()


def enable_signing(codec: Any, key: bytes) -> None:
    """Make a pymavlink codec sign what it sends, and reject what is not signed with the key."""
    signing = codec.signing
    signing.secret_key, signing.sign_outgoing = key, True
    signing.timestamp = max((datetime.now(UTC) - _EPOCH) // _TIMESTAMP_UNIT, 0)
    # pymavlink rejects unsigned packets anyway, but counts them only if a callback refuses them.
    signing.allow_unsigned_callback = lambda *_: False
