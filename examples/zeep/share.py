#!/usr/bin/python3
"""The whole sharing scenario in zeep, from the served WSDL alone.

    share.py https://HOST:8443 LENDER_PROXY BORROWER_PROXY RESOURCE_URL OUT_FILE [--signed HOST_CERT]

The lender creates a group and shares the resource. The borrower finds it, joins, and writes a borrowed proxy to
OUT_FILE. Callers authenticate by mutual TLS or, with --signed, by signing each message.

Needs zeep and cryptography, and xmlsec for --signed (Debian: python3-zeep python3-cryptography python3-xmlsec).
"""

import argparse
import os
import secrets
from datetime import datetime, timedelta, timezone
from pathlib import Path

import requests
import zeep
from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import rsa

GRIDSHARE = "urn:gridshare:v1"
BASE_FAULTS = "http://docs.oasis-open.org/wsrf/bf-2"
PEM = serialization.Encoding.PEM
PROXY_CERT_INFO = x509.ObjectIdentifier("1.3.6.1.5.5.7.1.14")
INHERIT_ALL = bytes.fromhex("300c300a06082b06010505071501")


class User:
    """Calls gridshare with one proxy."""

    def __init__(self, server, proxy, host_certificate):
        self.server, self.proxy, self.host_certificate = server, proxy, host_certificate
        self.session = requests.Session()
        self.session.trust_env = False  # or REQUESTS_CA_BUNDLE would win over the next line
        self.session.verify = os.environ.get("X509_CERT_DIR", "/etc/grid-security/certificates")
        if not host_certificate:
            self.session.cert = proxy

    def service(self, name):
        return self.at(f"{self.server}/wsrf/services/{name}")

    def at(self, address):
        client = zeep.Client(address + "?wsdl", transport=zeep.Transport(session=self.session))
        client.set_ns_prefix("gs", GRIDSHARE)  # for the names of properties
        if self.host_certificate:
            from signing import Signer

            Signer(self.proxy, self.host_certificate).install(client)
        return client.service

    def delegate(self, lifetime):
        """Sign a proxy over a key that stays on the server, and return the delegation's ID."""
        store, name = self.service("DelegationService"), secrets.token_hex(8)
        request = x509.load_pem_x509_csr(store.getProxyReq(name).encode())

        pem = Path(self.proxy).read_bytes()
        chain = certificates(pem)
        serial, now = secrets.randbits(62) + 1, datetime.now(timezone.utc)
        last_name = x509.RelativeDistinguishedName([x509.NameAttribute(x509.NameOID.COMMON_NAME, str(serial))])
        proxy = (
            x509.CertificateBuilder()
            .issuer_name(chain[0].subject)
            .subject_name(x509.Name([*chain[0].subject.rdns, last_name]))
            .serial_number(serial)
            .public_key(request.public_key())
            .not_valid_before(now - timedelta(minutes=5))
            .not_valid_after(now + lifetime)
            .add_extension(x509.UnrecognizedExtension(PROXY_CERT_INFO, INHERIT_ALL), critical=True)
            .sign(serialization.load_pem_private_key(pem, None), hashes.SHA256())
        )
        store.putProxy(name, b"".join(certificate.public_bytes(PEM) for certificate in [proxy, *chain]).decode())
        return name


def certificates(pem):
    begin = b"-----BEGIN CERTIFICATE-----"
    return [x509.load_pem_x509_certificate(begin + rest) for rest in pem.split(begin)[1:]]


def borrow(group, resource, out):
    """Have a key of our own certified, and save it as Globus tools expect: proxy, key, then the chain."""
    key = rsa.generate_private_key(65537, 2048)
    request = x509.CertificateSigningRequestBuilder().subject_name(x509.Name([])).sign(key, hashes.SHA256())
    reply = group.AskPermission(Resource=resource, CertificateRequest=request.public_bytes(PEM).decode())

    leaf, *rest = (certificate.public_bytes(PEM) for certificate in certificates(reply.ProxyChain.encode()))
    secret = key.private_bytes(PEM, serialization.PrivateFormat.TraditionalOpenSSL, serialization.NoEncryption())
    with open(os.open(out, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o600), "wb") as file:
        file.write(b"".join([leaf, secret, *rest]))
    Path(out + ".receipt.xml").write_text(reply.Receipt, encoding="utf-8")
    return reply.Loan


def show_refusal(action):
    try:
        action()
    except zeep.exceptions.Fault as fault:
        typed = fault.detail[0]
        print("refused:", typed.tag.split("}")[1], typed.findtext(f"{{{BASE_FAULTS}}}ErrorCode"))
    else:
        raise SystemExit("that should have been refused")


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    for name in "server", "lender_proxy", "borrower_proxy", "resource", "out":
        parser.add_argument(name)
    parser.add_argument("--signed", metavar="HOST_CERT", help="sign messages; replies must be signed by this certificate")
    args = parser.parse_args()
    lender, borrower = (User(args.server, proxy, args.signed) for proxy in (args.lender_proxy, args.borrower_proxy))

    factory = lender.service("GroupManagerService")
    print("longest loan:", factory.GetResourceProperty("gs:MetaPolicy")[0].MaxLoanLifetime)
    address = factory.CreateGroup(Name="zeep-" + secrets.token_hex(4), Policy={"Admission": "approval"}).Address
    lenders_group = lender.at(address)
    lenders_group.AddUserToGroup(DelegationID=lender.delegate(timedelta(hours=12)))
    lenders_group.AddResourceToGroup(Resource=args.resource, Terms={"MaxLifetime": timedelta(minutes=30)})

    found = borrower.service("DefaultIndexService").FindGroups(Resource=args.resource).Group[-1]
    group = borrower.at(found.Address)
    print("admission:", group.GetResourceProperty("gs:GroupPolicy")[0].Admission)
    request = group.AddUserToGroup()
    print("status:", request.Status)
    show_refusal(lambda: borrow(group, args.resource, args.out))

    print("status:", lenders_group.AddUserToGroup(User=request.User).Status)
    loan = borrow(group, args.resource, args.out)
    print("borrowed from", loan.Lender, "for", loan.Ends - loan.Started)
    print("lent to", factory.ListLoans(Group=address).Loan[0].Borrower)

    print("outstanding on leaving:", group.RemoveUserFromGroup().Count)
    show_refusal(lambda: borrow(group, args.resource, args.out))
    factory.DeleteGroup(Group=address)
    show_refusal(group.AddUserToGroup)


if __name__ == "__main__":
    main()
