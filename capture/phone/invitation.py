"""What a phone needs to find this computer and use its camera: an address, a certificate and a QR code."""

import datetime
import io
import ipaddress
import socket
import ssl
import tempfile
from pathlib import Path

import psutil
import segno
from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import rsa

from body.errors import UserError

# Adapters of containers, virtual machines and tunnels, which a phone cannot reach.
_VIRTUAL = ("docker", "br-", "veth", "virbr", "vmnet", "vbox", "vmware", "virtualbox", "tun", "utun", "wg", "zt")


def lan_address() -> str:
    """The private IPv4 address most likely to be on the phone's Wi-Fi."""
    is_up = {name: stats.isup for name, stats in psutil.net_if_stats().items()}
    candidates = [
        (name.lower().startswith(_VIRTUAL), not each.address.startswith("192.168."), each.address)
        for name, addresses in psutil.net_if_addrs().items()
        for each in addresses
        if each.family == socket.AF_INET and is_up.get(name) and _is_lan(ipaddress.IPv4Address(each.address))
    ]
    if not candidates:
        raise UserError("this computer is on no local network: join the phone's Wi-Fi, or give phone:THIS_COMPUTERS_IP")
    return min(candidates)[-1]


def _is_lan(address: ipaddress.IPv4Address) -> bool:
    return address.is_private and not address.is_loopback and not address.is_link_local


def self_signed(host: str) -> ssl.SSLContext:
    """Browsers offer their camera only over HTTPS. The key lasts one run, and follows Apple's rules for trust."""
    key = rsa.generate_private_key(public_exponent=65537, key_size=2048)
    name = x509.Name([x509.NameAttribute(x509.NameOID.COMMON_NAME, "stereomocap")])
    now = datetime.datetime.now(datetime.UTC)
    certificate = (
        x509.CertificateBuilder(name, name, key.public_key(), x509.random_serial_number())
        .not_valid_before(now - datetime.timedelta(days=1))
        .not_valid_after(now + datetime.timedelta(days=30))
        .add_extension(x509.SubjectAlternativeName([x509.IPAddress(ipaddress.ip_address(host))]), critical=False)
        .add_extension(x509.ExtendedKeyUsage([x509.ExtendedKeyUsageOID.SERVER_AUTH]), critical=False)
        .sign(key, hashes.SHA256())
    )
    pem, plain = serialization.Encoding.PEM, serialization.NoEncryption()
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    with tempfile.TemporaryDirectory() as folder:  # `ssl` loads only from files
        path = Path(folder, "server.pem")
        path.write_bytes(
            key.private_bytes(pem, serialization.PrivateFormat.PKCS8, plain) + certificate.public_bytes(pem)
        )
        context.load_cert_chain(path)
    return context


def invitation_text(address: str) -> str:
    """A QR code for a terminal, with what to do."""
    code = io.StringIO()
    segno.make(address, error="l").terminal(code, compact=True, border=2)
    return (
        f"{code.getvalue()}Scan this with a phone on the same Wi-Fi, or open {address}\n"
        "The browser will warn that the page is not private, as its certificate was made just now. Go on to the page."
    )
