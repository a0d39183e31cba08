"""A private CA, and the certificate with which we identify ourselves."""

import ssl
from typing import NoReturn

from asyncjunta.core.spelling import OPTION
from asyncjunta.errors import UsageError


def tls(ca_file: str | None, cert: str | None, key: str | None) -> ssl.SSLContext | bool:
    """What aiohttp takes as `ssl`. The key may be in the certificate's file."""
    if ca_file is None and cert is None:
        return True
    try:
        context = ssl.create_default_context(cafile=ca_file)
    except OSError as error:
        why = "it holds no PEM certificate" if isinstance(error, ssl.SSLError) else error.strerror
        raise UsageError(f"Cannot use the {OPTION.ca_file} {ca_file!r}: {why}.") from None
    if cert is not None:
        try:
            context.load_cert_chain(cert, key, password=_no_passphrase)
        except OSError as error:
            why = "that is no PEM certificate with its key"
            why = why if isinstance(error, ssl.SSLError) else error.strerror
            beside = (
                f"with the {OPTION.client_key} {key!r}" if key else f"with no {OPTION.client_key}"
            )
            raise UsageError(
                f"Cannot use the {OPTION.client_cert} {cert!r} {beside}: {why}."
            ) from None
    return context


def _no_passphrase() -> NoReturn:
    """Without this OpenSSL would prompt on the terminal, and block the event loop."""
    raise UsageError(
        f"The key of the {OPTION.client_cert} is encrypted. Give a copy without a passphrase."
    )
