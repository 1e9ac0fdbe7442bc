"""A throwaway certificate authority, and a certificate from it for a server on loopback."""

from dataclasses import dataclass
from pathlib import Path

from trueup.local.data_folder import write_private
from trueup.local.errors import missing_package
from trueup.local.ports import LOOPBACK


@dataclass(frozen=True)
class Certificates:
    folder: Path

    @property
    def ca_file(self) -> Path:
        return self.folder / "ca.pem"

    @property
    def server_file(self) -> Path:
        """The server's private key, then its certificate."""
        return self.folder / "server.pem"

    def create(self) -> None:
        """Existing files are kept, so that clients go on trusting a restarted server."""
        if self.ca_file.exists() and self.server_file.exists():
            return
        try:
            import trustme
            from cryptography.hazmat.primitives import serialization
        except ImportError:
            raise missing_package("trustme", extra="dev") from None

        authority = trustme.CA(organization_name="Trueup local stack")
        issued = authority.issue_cert(LOOPBACK, "localhost")
        # Kafka reads PKCS #8 keys only.
        key = serialization.load_pem_private_key(issued.private_key_pem.bytes(), password=None).private_bytes(
            serialization.Encoding.PEM, serialization.PrivateFormat.PKCS8, serialization.NoEncryption()
        )
        write_private(self.server_file, (key + issued.cert_chain_pems[0].bytes()).decode())
        write_private(self.ca_file, authority.cert_pem.bytes().decode())
