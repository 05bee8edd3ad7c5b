"""What a phone needs to find this computer and use its camera: an address, a certificate and a QR code."""

import datetime
import io
import ipaddress
import socket
import ssl
import tempfile
from pathlib import Path
from urllib.parse import urlsplit

import psutil
import segno
from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import rsa

from stereomocap_base.errors import UserError

# Adapters of containers, virtual machines and tunnels, which a phone cannot reach, as each system begins their names.
_VIRTUAL = (
    *("docker", "br-", "veth", "virbr", "vmnet", "vbox", "tun", "tap", "wg", "zt"),
    *("bridge", "utun", "vmenet", "ipsec", "ppp"),
    *("vmware", "virtualbox", "openvpn", "wireguard", "nordlynx", "protonvpn", "zerotier"),
)
# Reserved for documentation, so only the default route leads there.
_FAR_AWAY = ("192.0.2.1", 9)


def lan_addresses() -> dict[str, str]:
    """This computer's private IPv4 addresses, each with its adapter's name. The likeliest for a phone comes first.

    Windows names a virtual adapter like any other, so it is the default route that shows which is the real one.
    """
    is_up = {name: stats.isup for name, stats in psutil.net_if_stats().items()}
    adapters = {
        each.address: name
        for name, addresses in psutil.net_if_addrs().items()
        for each in addresses
        if each.family == socket.AF_INET and is_up.get(name) and _is_lan(ipaddress.IPv4Address(each.address))
    }
    routed = _default_route_address() if len(adapters) > 1 else None

    def rank(address: str) -> tuple[bool, bool, bool, str]:
        is_virtual = adapters[address].lower().startswith(_VIRTUAL)
        # With no route out, an address that ends in .1 is most often a network that this computer made up.
        return is_virtual, address != routed, address.endswith(".1"), address

    return {address: adapters[address] for address in sorted(adapters, key=rank)}


def lan_address() -> str:
    if not (addresses := lan_addresses()):
        raise UserError("this computer is on no local network: join the phone's Wi-Fi, or give phone:THIS_COMPUTERS_IP")
    return next(iter(addresses))


def _default_route_address() -> str | None:
    """Connecting a UDP socket only looks up the route. Nothing is sent."""
    try:
        with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as probe:
            probe.connect(_FAR_AWAY)
            return str(probe.getsockname()[0])
    except OSError:
        return None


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
    pem = serialization.Encoding.PEM
    plain = serialization.NoEncryption()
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
    host = urlsplit(address).hostname or ""
    adapters = {} if ipaddress.ip_address(host).is_loopback else lan_addresses()
    others = [f"phone:{each} ({name})" for each, name in adapters.items() if each != host]
    return (
        f"{code.getvalue()}Scan this with a phone on the same Wi-Fi, or open {address}\n"
        "The browser will warn that the page is not private, as its certificate was made just now. Go on to the page."
        + (f"\nIf it does not load, this computer has other addresses: give {' or '.join(others)}" if others else "")
    )
