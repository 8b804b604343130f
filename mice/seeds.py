"""Seeds for the parts of a run."""

import hashlib


def derive_seed(*parts: object) -> int:
    """A seed that is a function of these names and numbers alone."""
    digest = hashlib.blake2b(repr(parts).encode(), digest_size=8).digest()
    return int.from_bytes(digest, "little") >> 2
