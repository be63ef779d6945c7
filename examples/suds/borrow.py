#!/usr/bin/python3
"""Creates a group, or joins one and borrows from it, with suds. See docs/soap.md."""

import os
import ssl
import sys
import urllib.request
from pathlib import Path

import suds.client
import suds.transport.http


class MutualTLS(suds.transport.http.HttpTransport):
    def u2handlers(self):
        tls = ssl.create_default_context()
        tls.load_cert_chain(os.environ["X509_USER_PROXY"])
        return [urllib.request.HTTPSHandler(context=tls)]


def service(address):
    return suds.client.Client(address + "?wsdl", transport=MutualTLS(), cache=None).service


if len(sys.argv) == 2:
    factory = service(os.environ["GRIDSHARE_SERVER"] + "/wsrf/services/GroupManagerService")
    print(factory.CreateGroup(Name=sys.argv[1], Policy={"Admission": "open"}).Address)
    sys.exit()

group, resource, request = service(sys.argv[1]), sys.argv[2], Path(sys.argv[3]).read_text()
try:
    group.AskPermission(Resource=resource, CertificateRequest=request)
except suds.WebFault as refusal:
    print("refused:", refusal.fault.detail.AccessDeniedFault.ErrorCode.value)
print("status:", group.AddUserToGroup().Status)
print("admission:", group.GetResourceProperty("GroupPolicy")[0].Admission[0])
print(group.AskPermission(Resource=resource, CertificateRequest=request).ProxyChain)
