"""Prints each mail as a line of JSON. Port 2525 is plain, 2587 wants STARTTLS and 465 is TLS. Arguments: CERT KEY PASSWORD."""
import email
import email.policy
import json
import signal
import ssl
import sys

from aiosmtpd.controller import Controller
from aiosmtpd.smtp import AuthResult

certificate, key, password = sys.argv[1:]
tls = ssl.create_default_context(ssl.Purpose.CLIENT_AUTH)
tls.load_cert_chain(certificate, key)


class Printer:
    async def handle_DATA(self, server, session, envelope):
        mail = email.message_from_bytes(envelope.content, policy=email.policy.default)
        print(json.dumps({
            "user": session.auth_data,
            "encrypted": server.transport.get_extra_info("ssl_object") is not None,
            "from": mail["From"],
            "to": envelope.rcpt_tos,
            "subject": mail["Subject"],
            "type": mail.get_content_type(),
            "body": mail.get_content(),
        }), flush=True)
        return "250 OK"


def authenticate(server, session, envelope, mechanism, given):
    return AuthResult(success=given.password.decode() == password, handled=False, auth_data=given.login.decode())


for port, options in [(2525, {}), (2587, {"tls_context": tls, "require_starttls": True}), (465, {"ssl_context": tls})]:
    Controller(Printer(), hostname="127.0.0.1", port=port, authenticator=authenticate, auth_require_tls=False, **options).start()
print("listening", file=sys.stderr, flush=True)
signal.pause()
