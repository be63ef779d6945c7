"""Makes one zeep call for each line "SIGNER BINDING OPERATION ADDRESS" of its input, and prints the outcome."""

import sys
from datetime import datetime, timezone
from pathlib import Path
from unittest import mock

import xmlsec
import zeep
from lxml import etree
from zeep.wsse import signature as stock
from zeep.wsse.utils import WSU, get_security_header

from signing import Signer

proxy, host_certificate = sys.argv[1:]


class Stock:
    """One of zeep's own classes, as is, with its default of SHA-1, or made to sign the headers too."""

    def __init__(self, signer):
        name, _, self.variant = signer.partition("+")
        methods = () if self.variant == "sha1" else (xmlsec.Transform.RSA_SHA256, xmlsec.Transform.SHA256)
        self.signer = getattr(stock, name)(proxy, proxy, None, *methods)

    def apply(self, envelope, http_headers):
        headers = envelope.findall("{*}Header/*") if self.variant == "headers" else []
        get_security_header(envelope).append(WSU.Timestamp(WSU.Created(datetime.now(timezone.utc).isoformat())))
        sign_node = stock._sign_node

        def sign_with_headers(context, signature, target, digest):
            while headers:
                sign_node(context, signature, headers.pop(), digest)
            sign_node(context, signature, target, digest)

        with mock.patch.object(stock, "_sign_node", sign_with_headers):
            return self.signer.apply(envelope, http_headers)

    def verify(self, envelope):
        stock.verify_envelope(envelope, host_certificate)


for line in sys.stdin:
    signer, binding, operation, address = line.split()
    client = zeep.Client(str(Path(__file__).with_name("ping.wsdl")))
    if signer == "example":
        Signer(proxy, server_certificate=host_certificate).install(client)
    else:
        client.wsse = Stock(signer)
    key = etree.Element("{urn:app}Key", {etree.QName(zeep.ns.WSA, "IsReferenceParameter"): "true"})
    key.text = "42"
    try:
        reply = client.create_service("{urn:app}" + binding, address)[operation]("q:Name\r\n\tJosé", _soapheaders=[key])
        print("reply:", repr(reply))
    except zeep.exceptions.Error as error:
        print(f"{type(error).__name__}: {error.message}")
