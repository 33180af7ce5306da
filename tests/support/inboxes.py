"""A webhook and a mail server on loopback, which keep what they get."""

import email
import email.policy
import http.server
import json
import threading

from aiosmtpd.controller import Controller

from tests.support.servers import free_port


class Webhook:
    """`messages` are (title, body). It answers with `status`, and keeps nothing unless that is 200.

    To a title and body for which `refuses` is true, it answers 400.
    """

    def __init__(self):
        self.messages, self.fetches, self.status = [], [], 200
        self.refuses = lambda title, body: False
        webhook = self

        class Handler(http.server.BaseHTTPRequestHandler):
            def do_POST(self):
                message = json.loads(self.rfile.read(int(self.headers["Content-Length"])))
                text = (message["title"], message["message"])
                status = 400 if webhook.status == 200 and webhook.refuses(*text) else webhook.status
                if status == 200:
                    webhook.messages.append(text)
                self.answer(status)

            def do_GET(self):
                webhook.fetches.append(self.path)
                self.answer(webhook.status)

            def answer(self, status):
                self.send_response(status)
                self.send_header("Content-Length", str(len(self.path)))
                self.end_headers()
                self.wfile.write(self.path.encode())  # As some services do, it quotes the token.

            def log_message(self, *_):
                pass

        self._server = http.server.HTTPServer(("127.0.0.1", 0), Handler)
        self.address = f"127.0.0.1:{self._server.server_port}"
        self.url = f"json://{self.address}/s3cret-token"

    def __enter__(self):
        threading.Thread(target=self._server.serve_forever, args=[0.01]).start()
        return self

    def __exit__(self, *_):
        self._server.shutdown()
        self._server.server_close()


class MailServer:
    """`messages` are (subject, body)."""

    def __init__(self):
        self.messages, port = [], free_port()
        self._controller = Controller(self, hostname="127.0.0.1", port=port, server_hostname="test", ready_timeout=60)
        self.url = f"mailto://127.0.0.1:{port}?from=station@example.org&to=operator@example.org&format=text"

    async def handle_DATA(self, _server, _session, envelope):  # noqa: N802
        mail = email.message_from_bytes(envelope.content, policy=email.policy.default)
        self.messages.append((mail["subject"], mail.get_content().replace("\r\n", "\n").strip()))
        return "250 OK"

    def __enter__(self):
        self._controller.start()
        return self

    def __exit__(self, *_):
        self._controller.stop()
