"""A throwaway key for each cluster that distsim starts, so that it admits only its owner."""

from __future__ import annotations

import datetime
import os
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from distributed import Security

_BACKDATING = datetime.timedelta(days=30)  # since the clocks of machines differ
_LIFETIME = datetime.timedelta(days=3650)


def new_key() -> str:
    """Return a new private key and a certificate that it has signed for itself, as PEM text."""
    from cryptography import x509
    from cryptography.hazmat.primitives import hashes, serialization
    from cryptography.hazmat.primitives.asymmetric import ec

    key = ec.generate_private_key(ec.SECP256R1())
    now = datetime.datetime.now(datetime.UTC)
    name = x509.Name([x509.NameAttribute(x509.NameOID.COMMON_NAME, "distsim")])
    builder = x509.CertificateBuilder(
        issuer_name=name,
        subject_name=name,
        public_key=key.public_key(),
        serial_number=1,
        not_valid_before=now - _BACKDATING,
        not_valid_after=now + _LIFETIME,
    )
    certificate = builder.sign(key, hashes.SHA256())
    pem = serialization.Encoding.PEM
    key_pem = key.private_bytes(
        pem, serialization.PrivateFormat.PKCS8, serialization.NoEncryption()
    )
    return (key_pem + certificate.public_bytes(pem)).decode()


def key_file(folder: str, key: str) -> str:
    """Write a key to a new file in a folder, which only this user can read, and return its path."""
    path = os.path.join(folder, "key.pem")
    descriptor = os.open(path, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o600)
    with open(descriptor, "w") as file:
        file.write(key)
    return path


def security(path: str) -> Security:
    """Return Dask's settings for TLS in which every party must hold the key in this file."""
    from distributed import Security

    files: dict[str, Any] = {}
    for role in ("scheduler", "worker", "client"):
        files[f"tls_{role}_cert"] = path
        files[f"tls_{role}_key"] = path
    return Security(require_encryption=True, tls_ca_file=path, **files)
