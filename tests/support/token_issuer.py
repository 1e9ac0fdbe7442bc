"""An OIDC issuer on loopback, which gives short-lived signed tokens for client credentials."""

import base64
import json
import ssl
import threading
import time
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import parse_qs

from cryptography.hazmat.primitives import hashes
from cryptography.hazmat.primitives.asymmetric import padding, rsa

from trueup.local.certificates import Certificates

CLIENT_ID, CLIENT_SECRET, SCOPE, AUDIENCE = "trueup", "secret-of-the-client", "billing", "kafka"


def _base64url(content):
    return base64.urlsafe_b64encode(content).rstrip(b"=").decode()


class TokenIssuer:
    def __init__(self, folder, token_seconds):
        self.token_seconds = token_seconds
        self.tokens = []
        folder.mkdir(parents=True, exist_ok=True)
        self._key = rsa.generate_private_key(65537, 2048)
        self.keys_file = folder / "jwks.json"
        modulus = self._key.public_key().public_numbers().n.to_bytes(256)
        public = {"kty": "RSA", "kid": "1", "use": "sig", "alg": "RS256", "n": _base64url(modulus), "e": "AQAB"}
        self.keys_file.write_text(json.dumps({"keys": [public]}))

        certificates = Certificates(folder)
        certificates.create()
        self.ca_file = certificates.ca_file
        context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
        context.load_cert_chain(certificates.server_file)
        self._server = ThreadingHTTPServer(("127.0.0.1", 0), _TokenRequest)
        self._server.socket = context.wrap_socket(self._server.socket, server_side=True, do_handshake_on_connect=False)
        self._server.issuer = self
        self.url = f"https://127.0.0.1:{self._server.server_port}/token"

    def __enter__(self):
        threading.Thread(target=self._server.serve_forever, args=(0.02,), daemon=True).start()
        return self

    def __exit__(self, *exception):
        self._server.shutdown()
        self._server.server_close()

    @property
    def settings(self):
        return {
            "security_protocol": "SASL_SSL",
            "sasl_mechanism": "OAUTHBEARER",
            "oauth_token_url": self.url,
            "oauth_client_id": CLIENT_ID,
            "oauth_client_secret": CLIENT_SECRET,
            "oauth_scope": SCOPE,
            "oauth_ca_file": self.ca_file,
        }

    def new_token(self):
        now = round(time.time())
        claims = {"iss": self.url, "sub": CLIENT_ID, "aud": AUDIENCE, "iat": now - 1, "exp": now + self.token_seconds}
        signed = ".".join(_base64url(json.dumps(part).encode()) for part in ({"alg": "RS256", "kid": "1"}, claims))
        signature = self._key.sign(signed.encode(), padding.PKCS1v15(), hashes.SHA256())
        self.tokens.append(f"{signed}.{_base64url(signature)}")
        return self.tokens[-1]


class _TokenRequest(BaseHTTPRequestHandler):
    def do_POST(self):
        issuer = self.server.issuer
        form = parse_qs(self.rfile.read(int(self.headers["Content-Length"])).decode())
        login = base64.b64encode(f"{CLIENT_ID}:{CLIENT_SECRET}".encode()).decode()
        if self.headers["Authorization"] != f"Basic {login}":
            status, answer = 401, {"error": "invalid_client"}
        elif form != {"grant_type": ["client_credentials"], "scope": [SCOPE]}:
            status, answer = 400, {"error": "invalid_scope"}
        else:
            token = {"access_token": issuer.new_token(), "token_type": "Bearer", "expires_in": issuer.token_seconds}
            status, answer = 200, token
        body = json.dumps(answer).encode()
        self.send_response(status)
        self.send_header("Content-Type", "application/json")
        self.send_header("Content-Length", str(len(body)))
        self.end_headers()
        self.wfile.write(body)

    def log_message(self, *arguments):
        pass
