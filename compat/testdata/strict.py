"""A strict zeep client that knows only saved WSDL: strict.py WSDL_DIR SCENE STEP...

The step "read" looks at all that each user can see. "call" then uses every operation that is left.
zeep does not check enumerations or the namespaces of wildcards, so each reply is also validated against the schemas.
"""

import functools
import json
import sys
import tempfile
from datetime import timedelta
from pathlib import Path

import requests
import zeep
from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import rsa
from lxml import etree

sys.path.insert(0, str(Path(__file__).parents[2] / "examples" / "zeep"))
import share  # noqa: E402

GS, WSN = "urn:gridshare:v1", "http://docs.oasis-open.org/wsn/b-2"
XSD = "{http://www.w3.org/2001/XMLSchema}"
XPATH = "http://www.w3.org/TR/1999/REC-xpath-19991116"
SIMPLE_TOPIC = "http://docs.oasis-open.org/wsn/t-1/TopicExpression/Simple"
HOUR = timedelta(hours=1)

saved = {path.stem: path for path in Path(sys.argv[1]).glob("*.wsdl")}
scene = json.loads(Path(sys.argv[2]).read_text())
answered = set()  # of (service, operation)


def load_schema():
    """Join the schemas that are inside the WSDL files."""
    schemas = {s.get("targetNamespace"): s for path in saved.values() for s in etree.parse(str(path)).iter(XSD + "schema")}
    with tempfile.TemporaryDirectory() as directory:
        files = {namespace: f"{directory}/{i}.xsd" for i, namespace in enumerate(schemas)}
        whole = etree.Element(XSD + "schema")
        for namespace, schema in schemas.items():
            for imported in schema.iter(XSD + "import"):
                imported.set("schemaLocation", files[imported.get("namespace")])
            Path(files[namespace]).write_bytes(etree.tostring(schema))
            etree.SubElement(whole, XSD + "import", namespace=namespace, schemaLocation=files[namespace])
        return etree.XMLSchema(whole)


schema = load_schema()


def validate(envelope):
    body = envelope.find("{*}Body")[0]
    if etree.QName(body).localname == "Fault":
        body = body.find("{*}detail")[0]
    elif "gridsite" in body.tag:
        return  # no schema describes the wrappers of rpc/literal
    schema.assertValid(body)


class Validator(zeep.Plugin):
    def __init__(self, service):
        self.service = service

    def ingress(self, envelope, http_headers, operation):
        validate(envelope)
        if envelope.find("{*}Body/{*}Fault") is None:
            answered.add((self.service, operation.name))
        return envelope, http_headers


@functools.cache
def wsdl(service):
    return zeep.wsdl.Document(str(saved[service]), zeep.Transport(), settings=zeep.Settings(strict=True))


class User(share.User):
    def __init__(self, Proxy, PullPoint):
        super().__init__(scene["Server"], Proxy, None)
        self.pull_point = PullPoint
        self.manager, self.index = self.service("GroupManagerService"), self.service("DefaultIndexService")

    def at(self, address):
        service = address.split("/")[5]
        client = zeep.Client(wsdl(service), transport=zeep.Transport(session=self.session), plugins=[Validator(service)])
        client.set_ns_prefix("gs", GS)
        return client.create_service(next(iter(client.wsdl.bindings)), address)


def read_properties(service):
    """Read a property document whole and by query, and then each property in it by name."""
    service.GetResourcePropertyDocument()
    with service._client.settings(raw_response=True):
        document = etree.fromstring(service.GetResourcePropertyDocument().content).find("{*}Body")[0][0]
    service.QueryResourceProperties({"_value_1": "/*", "Dialect": XPATH})
    service.QueryResourceProperties({"_value_1": "count(/*)", "Dialect": XPATH})
    names = []
    for i, name in enumerate({etree.QName(child) for child in document}):
        service._client.set_ns_prefix(f"p{i}", name.namespace)
        names.append(f"p{i}:{name.localname}")
        service.GetResourceProperty(names[-1])
    service.GetMultipleResourceProperties(names)


def may_be_refused(operation, *args, **kwargs):
    """The validator has read the fault by the time that it is raised."""
    try:
        return operation(*args, **kwargs)
    except zeep.exceptions.Fault:
        return None


def pages(operation, field):
    token = None
    while True:
        page = operation(PageToken=token)
        yield from page[field]
        if not (token := page.NextPageToken):
            return


@functools.cache
def certificate_request():
    request = x509.CertificateSigningRequestBuilder().subject_name(x509.Name([]))
    return request.sign(rsa.generate_private_key(65537, 2048), hashes.SHA256()).public_bytes(serialization.Encoding.PEM).decode()


def read_group(user, group):
    read_properties(group)
    for topic in group.GetResourceProperty("topics:TopicExpression"):
        name = "gs:" + topic._value_1.split(":")[-1]
        may_be_refused(group.GetCurrentMessage, {"_value_1": name, "Dialect": SIMPLE_TOPIC})
    for shared in group.GetResourceProperty("gs:SharedResource") or []:
        user.index.FindGroups(Resource=shared.Resource)
        user.manager.CheckAccess(shared.Resource)
        may_be_refused(group.GetGatewayAddress, shared.Resource)
        may_be_refused(group.AskPermission, shared.Resource, certificate_request())


def read(users):
    for user in users.values():
        user.manager.WhoAmI()
        for name in "GroupManagerService", "DefaultIndexService", "DelegationServiceProperties":
            read_properties(user.service(name))
        may_be_refused(user.index.FindGroups, Export=True)
        for found in pages(user.index.FindGroups, "Group"):
            if not found.Remote:
                group = user.at(found.Address)
                group._client.set_ns_prefix("topics", WSN)
                read_group(user, group)
        for loan in pages(user.manager.ListLoans, "Loan"):
            may_be_refused(user.manager.CheckLoan, loan.ID)
            may_be_refused(user.manager.GetLoanReceipt, loan.ID)
        list(pages(user.manager.ListEvents, "Event"))
        while user.at(user.pull_point).GetMessages():
            pass

    for text in scene["Pushed"]:
        envelope = etree.fromstring(text.encode())
        validate(envelope)
        types = wsdl("PullPointService").types
        assert types.get_element(f"{{{WSN}}}Notify").parse(envelope.find("{*}Body")[0], types).NotificationMessage


def call_group(alice, bob):
    address, bobs_name = alice.manager.CreateGroup("zeep").Address, bob.manager.WhoAmI().User
    group, lent = alice.at(address), scene["Storage"] + "/lent"
    factory = alice.service("PullPointFactoryService")
    point_address = factory.CreatePullPoint().Address
    point = alice.at(point_address)
    subscription = alice.at(group.Subscribe({"Address": point_address}).SubscriptionReference.Address)

    group.SetGroupPolicy({"Admission": "open"})
    group.RemoveUserFromGroup(bobs_name, Ban=True)
    assert not may_be_refused(bob.at(address).AddUserToGroup)
    group.LiftBan(bobs_name)
    bob.at(address).AddUserToGroup()
    group.SetMemberRole(bobs_name, "manager")
    group.AddUserToGroup(DelegationID=alice.delegate(HOUR))
    group.SetRenewal()
    group.AddResourceToGroup(lent, {"MaxLifetime": HOUR})
    alice.manager.RevokeLoan(bob.at(address).AskPermission(lent, certificate_request()).Loan.ID)
    group.RemoveResourceFromGroup(lent)
    group.SetTerminationTime(RequestedLifetimeDuration=HOUR)
    alice.manager.CreateConsoleLink()

    for service in factory, point, subscription:
        read_properties(service)
    assert point.GetMessages()
    subscription.Renew("PT1H")
    subscription.Unsubscribe()
    point.DestroyPullPoint()
    group.Destroy()
    alice.manager.DeleteGroup(alice.manager.CreateGroup("zeep").Address)


def call_index(alice):
    entry = alice.at(alice.index.Add({"Address": "https://ce.example/jobs"}, {"_value_1": []}).ServiceGroupEntryReference.Address)
    read_properties(entry)
    entry.SetTerminationTime(RequestedLifetimeDuration=HOUR)
    entry.Destroy()


def call_delegation(alice):
    store, name = alice.service("DelegationService"), alice.delegate(HOUR)
    store.getVersion()
    store.getInterfaceVersion()
    store.getServiceMetadata("maxLifetime")
    store.getNewProxyReq()
    store.renewProxyReq(name)
    store.getTerminationTime(name)
    store.destroy(name)
    assert not may_be_refused(store.getTerminationTime, name)


def call(users):
    call_group(users["alice"], users["bob"])
    call_index(users["alice"])
    call_delegation(users["alice"])
    released = {(service, name) for service in saved for binding in wsdl(service).bindings.values() for name in binding.all()}
    assert released <= answered, f"these operations never succeeded: {sorted(released - answered)}"


for step in sys.argv[3:]:
    {"read": read, "call": call}[step]({name: User(**user) for name, user in scene["Users"].items()})
