"""Signed messages for zeep, to reach gridshare from behind a TLS terminator.

    client = zeep.Client("https://grid.example/wsrf/services/GroupManagerService?wsdl")
    Signer("/tmp/x509up_u1000", server_certificate="hostcert.pem").install(client)

zeep's own signature classes send one certificate, where a proxy needs its whole chain; leave the
target unsigned; and check replies against the caller's certificate instead of the server's.

Needs zeep and xmlsec (Debian: python3-zeep python3-xmlsec), and an RSA key, as every proxy has.
"""

import base64
import re
import threading
import uuid
from datetime import datetime, timedelta, timezone
from pathlib import Path

import xmlsec
import zeep
from lxml import etree
from zeep.exceptions import SignatureVerificationFailed
from zeep.ns import DS, WSA, WSSE, WSU
from zeep.wsdl.utils import get_or_create_header
from zeep.wsse.utils import ID_ATTR, ensure_id, get_security_header

WSSE11 = "http://docs.oasis-open.org/wss/oasis-wss-wssecurity-secext-1.1.xsd"
NAMESPACES = {"ds": DS, "wsa": WSA, "wsse": WSSE, "wsse11": WSSE11, "wsu": WSU}

OASIS = "http://docs.oasis-open.org/wss/2004/01/oasis-200401-wss-"
PKI_PATH = OASIS + "x509-token-profile-1.0#X509PKIPathv1"
BASE64 = OASIS + "soap-message-security-1.0#Base64Binary"

LIFETIME = timedelta(minutes=5)


class Signer(zeep.Plugin):
    """Signs each request with a proxy, and accepts only the server's signed reply to that request."""

    def __init__(self, proxy, server_certificate):
        """Both are paths of PEM files: a proxy with its key and chain, and the server's host certificate."""
        pem = Path(proxy).read_bytes()
        self._key = xmlsec.Key.from_memory(pem, xmlsec.KeyFormat.PEM)
        self._token = base64.b64encode(_pki_path(pem)).decode()
        self._server_key = xmlsec.Key.from_file(str(server_certificate), xmlsec.KeyFormat.CERT_PEM)
        self._sent = threading.local()

    def install(self, client):
        """Make a zeep client sign from now on."""
        client.plugins.append(self)
        client.wsse = self

    def egress(self, envelope, http_headers, operation, binding_options):
        """Name the target and the message, which zeep does only where the WSDL gives an action."""
        header = get_or_create_header(envelope)
        for name, text in ("wsa:To", binding_options["address"]), ("wsa:MessageID", uuid.uuid4().urn):
            if header.find(name, NAMESPACES) is None:
                _add(header, name, text)
        return envelope, http_headers

    def apply(self, envelope, http_headers):
        """Sign the body, every header, a timestamp and the chain."""
        body = envelope.find("{*}Body")
        headers = envelope.findall("{*}Header/*")
        security = get_security_header(envelope)

        now = datetime.now(timezone.utc)
        timestamp = _add(security, "wsu:Timestamp")
        _add(timestamp, "wsu:Created", now.isoformat(timespec="seconds"))
        _add(timestamp, "wsu:Expires", (now + LIFETIME).isoformat(timespec="seconds"))
        token = _add(security, "wsse:BinarySecurityToken", self._token, ValueType=PKI_PATH, EncodingType=BASE64)

        signature = xmlsec.template.create(envelope, xmlsec.Transform.EXCL_C14N, xmlsec.Transform.RSA_SHA256)
        security.append(signature)
        context = xmlsec.SignatureContext()
        context.key = self._key
        for element in body, *headers, timestamp, token:
            reference = xmlsec.template.add_reference(signature, xmlsec.Transform.SHA256, uri="#" + ensure_id(element))
            transform = xmlsec.template.add_transform(reference, xmlsec.Transform.EXCL_C14N)
            context.register_id(element, "Id", WSU)
            if element is body:
                # A prefix that occurs only in text, as in a QName or an XPath, is unsigned unless it is listed.
                prefixes = {prefix or "#default" for inner in body.iter("*") for prefix in inner.nsmap}
                xmlsec.template.transform_add_c14n_inclusive_namespaces(transform, sorted(prefixes))
        context.sign(signature)

        token_reference = _add(_add(signature, "ds:KeyInfo"), "wsse:SecurityTokenReference")
        _add(token_reference, "wsse:Reference", URI="#" + token.get(ID_ATTR), ValueType=PKI_PATH)

        self._sent.message_id = envelope.findtext("{*}Header/wsa:MessageID", namespaces=NAMESPACES)
        self._sent.signature = base64.b64decode(signature.findtext("ds:SignatureValue", namespaces=NAMESPACES))
        return envelope, http_headers

    def verify(self, envelope):
        """Refuse a reply or a fault unless the server signed it in answer to this thread's last request."""
        security = envelope.find("{*}Header/wsse:Security", NAMESPACES)
        signature = envelope.find("{*}Header/wsse:Security/ds:Signature", NAMESPACES)
        fault = envelope.find("{*}Body/{*}Fault")
        if signature is None:
            said = "" if fault is None else f"; unverified, it says {' '.join(fault.itertext())!r}"
            raise SignatureVerificationFailed("the reply is not signed" + said)

        # The references must be to exactly the elements in these places, so that none can be swapped for a copy.
        parts = envelope.xpath("*[local-name()='Header']/* | *[local-name()!='Header']") + list(security)
        parts = [part for part in parts if part not in (security, signature)]
        references = signature.xpath("ds:SignedInfo/ds:Reference/@URI", namespaces=NAMESPACES)
        if sorted(references) != sorted("#" + part.get(ID_ATTR, "?") for part in parts):
            raise SignatureVerificationFailed("the signature does not cover the whole reply")
        self._check_signature(signature, parts)

        if envelope.findtext("{*}Header/wsa:RelatesTo", namespaces=NAMESPACES) != self._sent.message_id:
            raise SignatureVerificationFailed("the reply answers another request")
        confirmation = next((part for part in parts if part.tag == f"{{{WSSE11}}}SignatureConfirmation"), None)
        if confirmation is None and fault is not None:
            return envelope  # the server could not verify the request, and the fault says why
        if confirmation is None or base64.b64decode(confirmation.get("Value", "")) != self._sent.signature:
            raise SignatureVerificationFailed("the reply does not confirm the request's signature")
        return envelope

    def _check_signature(self, signature, parts):
        if signature.find("ds:Object", NAMESPACES) is not None:  # xmlsec would follow the references in it
            raise SignatureVerificationFailed("the signature has an unsigned Object")
        context = xmlsec.SignatureContext()
        context.key = self._server_key
        for transform in xmlsec.Transform.EXCL_C14N, xmlsec.Transform.SHA256:
            context.enable_reference_transform(transform)
        try:
            for part in parts:
                context.register_id(part, "Id", WSU)
            context.verify(signature)
        except xmlsec.Error as error:
            raise SignatureVerificationFailed("the reply was changed, or signed by another server") from error


def _add(parent, name, text=None, **attributes):
    prefix, local = name.split(":")
    element = etree.SubElement(parent, etree.QName(NAMESPACES[prefix], local), attributes, {prefix: NAMESPACES[prefix]})
    element.text = text
    return element


def _pki_path(pem):
    """Return a file's certificates as a DER SEQUENCE, issuer first: the reverse of their order in the file."""
    blocks = re.findall(rb"-----BEGIN CERTIFICATE-----(.*?)-----END CERTIFICATE-----", pem, re.DOTALL)
    content = b"".join(base64.b64decode(block) for block in reversed(blocks))
    return b"\x30\x82" + len(content).to_bytes(2, "big") + content
