"""A throwaway key for each cluster that distsim starts, so that it admits only its owner."""

from __future__ import annotations

import datetime
import os
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from distributed import Security


def new_key() -> str:
    """A private key, and a certificate that it has signed for itself."""
    from cryptography import x509
    from cryptography.hazmat.primitives import hashes, serialization
    from cryptography.hazmat.primitives.asymmetric import ec

    key, now = ec.generate_private_key(ec.SECP256R1()), datetime.datetime.now(datetime.UTC)
    name = x509.Name([x509.NameAttribute(x509.NameOID.COMMON_NAME, "distsim")])
    valid = now - datetime.timedelta(days=30), now + datetime.timedelta(days=3650)  # clocks differ
    signed = x509.CertificateBuilder(name, name, key.public_key(), 1, *valid).sign(
        key, hashes.SHA256()
    )
    pem, form = serialization.Encoding.PEM, serialization.PrivateFormat.PKCS8
    private = key.private_bytes(pem, form, serialization.NoEncryption())
    return (private + signed.public_bytes(pem)).decode()


def key_file(folder: str, key: str) -> str:
    path = os.path.join(folder, "key.pem")
    with open(os.open(path, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o600), "w") as file:
        file.write(key)
    return path


def security(path: str) -> Security:
    from distributed import Security

    roles = "scheduler", "worker", "client"
    files: dict[str, Any] = {f"tls_{role}_{x}": path for role in roles for x in ("cert", "key")}
    return Security(require_encryption=True, tls_ca_file=path, **files)
