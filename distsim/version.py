"""The package's version, and a digest that tells apart two copies with the same version."""

import functools
import hashlib
import os

VERSION = "0.3.0"
_DIGEST_DIGITS = 12


@functools.cache
def code_digest(package_folder: str = os.path.dirname(__file__)) -> str:
    """Return a digest of the package's modules, wherever they lie and however their lines end.

    Only what can be imported counts, and so no copy that an editor has left beside a module.
    """
    digest = hashlib.sha256()
    for folder, subfolders, files in os.walk(package_folder):
        subfolders[:] = sorted(filter(str.isidentifier, subfolders))
        for file in sorted(files):
            module, extension = os.path.splitext(file)
            if extension != ".py" or not module.isidentifier():
                continue
            path = os.path.join(folder, file)
            name = os.path.relpath(path, package_folder).replace(os.sep, "/")
            with open(path, "rb") as opened:
                source = opened.read().replace(b"\r\n", b"\n")
            digest.update(b"%s\0%s\0" % (name.encode(), source))
    return digest.hexdigest()[:_DIGEST_DIGITS]
