"""A real Prosody on loopback, with the shipped configuration."""

import os
import secrets
import shutil
import socket
import subprocess
import tempfile
from importlib.resources import files
from pathlib import Path

from waiting import wait_until

from buchholz.runtime.embedded import _write_certificate
from buchholz.runtime.server import XmppServer


class Prosody:
    def __enter__(self):
        # Prosody will not run as root, and its own user cannot enter pytest's folders.
        self.user = "prosody" if os.geteuid() == 0 else None
        self.folder = Path(tempfile.mkdtemp(prefix="buchholz-prosody-"))
        self.password, self.accounts = secrets.token_hex(12), set()
        with socket.create_server(("127.0.0.1", 0)) as probe:
            self.port = probe.getsockname()[1]
        certs = self.folder / "certs"
        for folder in (certs, self.folder / "data"):
            folder.mkdir()
        _write_certificate(certs)
        self.ca_file = (certs / "localhost_cert.pem").rename(certs / "localhost.crt")
        (certs / "localhost_key.pem").rename(certs / "localhost.key")
        self.config = self.folder / "prosody.cfg.lua"
        self.config.write_bytes((files("buchholz.config") / "prosody.cfg.lua").read_bytes())
        (self.folder / "password").write_text(self.password)
        for path in [self.folder, *self.folder.rglob("*")] if self.user else []:
            shutil.chown(path, self.user)
        self.environment = os.environ | {
            "BUCHHOLZ_PROSODY_DIR": str(self.folder),
            "BUCHHOLZ_PROSODY_PORT": str(self.port),
        }
        self.start()
        return self

    def __exit__(self, *_):
        self.kill()
        shutil.rmtree(self.folder)

    def start(self):
        self.process = self._run("prosody", "-F")
        wait_until(self._listening)

    def kill(self):
        self.process.kill()
        self.process.wait()

    def register(self, *accounts):
        for account in set(accounts) - self.accounts:
            assert self._run("prosodyctl", "register", account, "localhost", self.password).wait() == 0
            self.accounts.add(account)
        return self.password

    def xmpp_server(self):
        return XmppServer("localhost", "127.0.0.1", self.port, self.register, self.ca_file)

    def site_table(self):
        return (
            f'[xmpp]\ndomain = "localhost"\nhost = "127.0.0.1"\nport = {self.port}\n'
            f'ca_file = "{self.ca_file}"\npassword_file = "{self.folder / "password"}"\n'
        )

    def _run(self, program, *arguments):
        command = [program, "--config", self.config, *arguments]
        return subprocess.Popen(
            command, user=self.user, env=self.environment, cwd=self.folder, stdout=subprocess.DEVNULL
        )

    def _listening(self):
        assert self.process.poll() is None, "Prosody stopped"
        with socket.socket() as probe:
            return probe.connect_ex(("127.0.0.1", self.port)) == 0
